import numpy as np

from imrestore.functions import SquaredDistance
from imrestore.operators.convolution import BlockAverage
from imrestore.solvers.plug_and_play import _data_step
from imrestore.solvers.problem import Term


def test_the_step_for_block_means_solves_the_normal_equations(rng):
    K = BlockAverage((1, 4, 5), 3)
    z, weights, v = rng.random(K.out_shape), rng.random(K.out_shape), rng.random(K.in_shape)
    x = _data_step(Term(SquaredDistance(z, weights), K), 0.02, v, v)
    np.testing.assert_allclose(K.adjoint(weights * (z - K(x))), 0.02 * (x - v), atol=1e-9)
