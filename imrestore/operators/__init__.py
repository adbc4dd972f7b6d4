"""Linear operators: `A(x)`, `A.adjoint(y)`, `A.norm`, and `A @ B` to compose."""

from imrestore.operators.base import Identity, Matrix, Operator
from imrestore.operators.convolution import Convolution
from imrestore.operators.frames import Frame
from imrestore.operators.gradient import Gradient

__all__ = ["Convolution", "Frame", "Gradient", "Identity", "Matrix", "Operator"]
