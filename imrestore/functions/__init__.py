"""Convex functions: `f(x)`, `f.prox(x, step)`, `f.prox_conjugate(y, step)`, `f.gradient(x)`."""

from imrestore.functions.base import Function
from imrestore.functions.constraints import Box, Consensus
from imrestore.functions.data import AbsoluteDistance, Poisson, Rayleigh, SquaredDistance
from imrestore.functions.losses import Hinge, Logistic
from imrestore.functions.norms import GroupNorm, L1Norm

__all__ = [
    "AbsoluteDistance",
    "Box",
    "Consensus",
    "Function",
    "GroupNorm",
    "Hinge",
    "L1Norm",
    "Logistic",
    "Poisson",
    "Rayleigh",
    "SquaredDistance",
]
