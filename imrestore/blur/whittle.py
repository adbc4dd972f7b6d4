"""Fits a model to a power spectrum by Whittle's likelihood, with Fisher's scoring."""

import numpy as np

from imrestore.image.arrays import Array, Scalars


def losses(power: Array, model: Array) -> Array:
    """The negative log-likelihood at each frequency, up to a constant."""
    return power / model + np.log(model)


def scoring_step(
    power: Array,
    model: Array,
    derivatives: Array,
    ridge: Array,
    largest_excess: float,
    weights: Scalars = 1.0,
    prior_gradient: Scalars = 0.0,
) -> Array:
    """The Newton step of the parameters, with Fisher's information in place of the Hessian.

    `derivatives` are the model's, as (..., parameter, frequency), where leading axes hold separate
    fits. `ridge` is added to the information's diagonal. power/model − 1 counts up to
    `largest_excess`, so that a peak in the spectrum does not pull the model far.
    """
    jacobian = derivatives / model[..., None, :]
    information = (jacobian * weights) @ jacobian.swapaxes(-1, -2) + np.diag(ridge)
    excess = weights * np.minimum(power / model - 1, largest_excess)
    descent = (jacobian @ excess[..., None])[..., 0] - prior_gradient
    return np.linalg.solve(information, descent[..., None])[..., 0]
