"""The schemes that take the user's matrices, Liu's (3.29), and the direct solve."""

import numpy as np
import pytest
from test_solvers import BLURRED, L1, L2, LAM, ROF, TV, B, K, Z, iterates, project, z

from imrestore import Problem, RestoreError, RestoreWarning, solve
from imrestore.functions import Box, SquaredDistance
from imrestore.operators import Gradient
from imrestore.operators.convolution import BlockAverage
from imrestore.solvers import multi_step
from imrestore.solvers.factorisation import sparse_form

STEPS = {"step": 0.02, "product": 0.3}


@pytest.fixture
def exact_inner_loops(monkeypatch):
    monkeypatch.setattr(multi_step, "INNER_TOL", 1e-12)


def two_step_matrices(theta):
    return [[[1, theta - 2], [-theta, 1]], [[0, 1 - theta], [0, 0]]]


@pytest.mark.parametrize(
    ("general", "special"),
    [
        (("multi-step", {"matrices": [[[1, -1], [-1, 1]]]}), ("pd", {})),
        (("multi-step", {"matrices": two_step_matrices(0.7)}), ("two-step", {"theta": 0.7})),
        (("implicit-general", {"matrix": [[0, 0], [2, 0]]}), ("pd", {})),
        (
            ("implicit-general", {"matrix": [[0, -1.5], [0.5, 0]]}),
            ("implicit", {"theta": 0.5, "inner": 60}),
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:the steps are outside")
def test_the_papers_matrices_give_their_methods(general, special, exact_inner_loops):
    one, other = (iterates(L1, name, **own, **STEPS) for name, own in (general, special))
    assert np.allclose(one, other, atol=1e-9)
    assert not np.allclose(one[-1], one[-2])


def test_a_block_that_is_a_matrix_gives_split_bregman(exact_inner_loops):
    nu, a = 6.0, 0.01
    matrices = [[[nu * B.T @ B, B.T], [1, 1]]]
    found = iterates(ROF, "multi-step", 4, matrices=matrices, step=a, product=8 * a * nu, inner=999)
    assert np.allclose(found, iterates(ROF, "split-bregman", 4, nu=nu), atol=1e-8)


def test_the_default_three_steps_are_formula_13():
    a, b = 0.02, 0.3 / 8 / 0.02
    xs, ys = [z] * 3, [np.zeros(len(B))] * 3  # the newest first
    for found in iterates(ROF, "multi-step", **STEPS):
        assert np.allclose(found, xs[0])
        mean_x, mean_y = (xs[0] + xs[1]) / 2, (ys[0] + ys[1]) / 2
        x = (mean_x - a * B.T @ (1.5 * mean_y - 0.5 * ys[2]) + a * LAM * z) / (1 + a * LAM)
        y = project(mean_y + b * B @ (1.5 * x - 0.5 * mean_x))
        xs, ys = [x, *xs[:2]], [y, *ys[:2]]


@pytest.mark.parametrize(
    ("name", "parameters", "edge"),
    [
        ("multi-step", {"matrices": [[[1, -1], [-1, 1]]]}, 1),
        ("multi-step", {"matrices": two_step_matrices(0)}, 1 / 4),
        ("implicit-general", {"matrix": [[0, -1.5], [0.5, 0]]}, 1 / 1.5**2),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_bound_follows_from_the_matrices(name, parameters, edge):
    solve(ROF, name, tol=0, max_iter=1, product=0.99 * edge, **parameters)
    with pytest.warns(RestoreWarning, match="outside the proved bound"):
        solve(ROF, name, tol=0, max_iter=1, product=1.01 * edge, **parameters)


@pytest.mark.parametrize(
    ("matrices", "words"),
    [
        ([], "is empty"),
        ([[1, 2, 3]], "solver.matrices cannot be"),
        ([[[np.eye(3), 0], [0, 1]]], "a number or a 99x99 matrix"),
        ([[["one", 0], [0, 1]]], "not 'one'"),
        ([[[np.nan, 0], [0, 1]]], "must be finite"),
    ],
)
def test_malformed_matrices_are_refused(matrices, words):
    with pytest.raises(RestoreError, match=words):
        solve(ROF, "multi-step", matrices=matrices)


def test_an_explicit_scheme_takes_few_passes_even_at_the_limit_of_float32(monkeypatch):
    passes, ends_at = [], multi_step.InnerLoop.ends_at
    monkeypatch.setattr(multi_step.InnerLoop, "ends_at", lambda *a: passes.append(1) or ends_at(*a))
    single = Z.astype("f")
    solve(Problem([SquaredDistance(single, LAM), TV], single), "multi-step", tol=0, max_iter=300)
    assert 300 <= len(passes) <= 1200


def test_implicit_skew_is_lius_3_29_from_any_inner_start():
    problem, beta, theta, rho = Problem([BLURRED, TV, Box(0.4, 0.7)], Z), 0.02, 0.6, 0.3
    a1, a2 = 0.25 / beta / BLURRED[1].norm ** 2, 0.75 / beta / 8
    chosen = {"step": beta, "product": 1, "share": 0.25, "theta": theta, "inner_start": rho}
    x, before, u, v = z, z, np.zeros(len(z)), np.zeros(len(B))
    for found in iterates(problem, "implicit-skew", **chosen):
        assert np.allclose(found, x)
        mixed = (1 - theta) * (rho * x + (1 - rho) * before) + theta * x
        p = (u + a1 * K @ mixed - a1 * z) / (1 + a1 / LAM)
        q = project(v + a2 * B @ mixed)
        slope = K.T @ (p + theta * (p - u)) + B.T @ (q + theta * (q - v))
        x, before, u, v = np.clip(x - beta * slope, 0.4, 0.7), x, p, q


def test_a_direct_solve_is_exact():
    nu, x, b = 6.0, z, np.zeros(len(B))
    for found in iterates(L2, "split-bregman", nu=nu, direct=True):
        assert np.allclose(found, x, atol=1e-9)
        d = B @ x + b - project(nu * (B @ x + b)) / nu
        b = b + B @ x - d
        x = np.linalg.solve(LAM * K.T @ K + nu * B.T @ B, LAM * K.T @ z + nu * B.T @ (d - b))


def test_the_matrix_of_upscaling_is_read_from_few_products(rng):
    A = BlockAverage((2, 9, 11), 3)
    D = Gradient(A.in_shape, 2)
    products = []

    def normal(x):
        products.append(x)
        return A.adjoint(A(x)) + D.adjoint(D(x))

    x = rng.random(A.in_shape)
    assert np.allclose(sparse_form(normal, A.in_shape) @ x.ravel(), normal(x).ravel())
    assert len(products) < 50


def test_a_dense_matrix_is_not_factorised():
    class Mean(BlockAverage):
        def __call__(self, x):
            return np.full(self.out_shape, x.mean())

        adjoint = __call__

    start = np.ones((1, 80, 80))
    problem = Problem([(SquaredDistance(start), Mean(start.shape, 1))], start)
    with pytest.raises(RestoreError, match=r"too large to factorise; leave out solver\.direct"):
        solve(problem, "split-bregman", direct=True, tol=0, max_iter=1)
