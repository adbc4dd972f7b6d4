"""What a linear operator is, and the ways to combine operators."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from imrestore.errors import RestoreError
from imrestore.image.arrays import Array, Scalars, Shape
from imrestore.operators.basis import Basis, Spectrum


class Operator(ABC):
    """A real linear map A between arrays.

    `A(x)` applies it, `A.adjoint(y)` applies Aᵀ, and `A @ B` is the map x ↦ A(B(x)). A subclass
    sets the two shapes, and gives `__call__` and `adjoint`.

    Attributes
    ----------
    in_shape : tuple of int
        The shape of x.
    out_shape : tuple of int
        The shape of A(x).
    norm : float
        The spectral norm, or a bound just above it. It is estimated unless a subclass sets it.

    Examples
    --------
    >>> import numpy as np
    >>> class RunningSum(Operator):
    ...     in_shape = out_shape = (3,)
    ...
    ...     def __call__(self, x):
    ...         return np.cumsum(x)
    ...
    ...     def adjoint(self, y):
    ...         return np.cumsum(y[::-1])[::-1]
    >>> A = RunningSum()
    >>> (A @ A)(np.ones(3))
    array([1., 3., 6.])
    >>> round(A.norm, 2)
    2.25
    """

    in_shape: Shape
    out_shape: Shape
    eigenbasis: Basis | None = None  # where `gram_spectrum` says the most

    @abstractmethod
    def __call__(self, x: Array) -> Array: ...

    @abstractmethod
    def adjoint(self, y: Array) -> Array: ...

    @cached_property
    def norm(self) -> float:
        """The spectral norm, or a bound just above it."""
        return largest_eigenvalue(lambda x: self.adjoint(self(x)), self.in_shape) ** 0.5

    def __matmul__(self, inner: "Operator") -> "Operator":
        return Composition(self, inner)

    def gram_spectrum(self, basis: Basis | None) -> Spectrum:
        """The eigenvalues of AᵀA in this basis, or bounds on them, for a preconditioner."""
        return Spectrum(self.norm**2, exact=False)

    def absolute_sums(self) -> tuple[Scalars, Scalars]:
        """Row and column weights r, c with ‖diag(r)^-½ A diag(c)^-½‖ ≤ 1, for diagonal steps.

        The sums of |A| along its rows and columns are such weights, and so is its norm.
        """
        return self.norm, self.norm


def largest_eigenvalue(gram: Callable[[Array], Array], shape: Shape, rough: bool = False) -> float:
    """The largest eigenvalue of a positive semi-definite map, rounded up past its own error.

    A `rough` one takes a single pass of six Lanczos steps, and is rounded up further.
    """
    from scipy.sparse.linalg import LinearOperator, eigsh

    n = math.prod(shape)
    matrix = LinearOperator((n, n), lambda v: gram(v.reshape(shape)).ravel(), dtype=np.float64)
    start = np.random.default_rng(0).random(n)
    if n <= 32:
        return float(np.linalg.eigvalsh(matrix @ np.eye(n))[-1])
    start = matrix @ start
    if not start.any():
        return 0.0
    steps, tol, margin = (6, 1, 1.12) if rough else (10, 5e-3, 1.01)
    (value,) = eigsh(matrix, 1, v0=start, ncv=steps, tol=tol, return_eigenvectors=False)
    return margin * float(value)


class Identity(Operator):
    """The map x ↦ x.

    Parameters
    ----------
    shape : sequence of int
        The shape of x.

    Examples
    --------
    >>> import numpy as np
    >>> Identity((3,))(np.arange(3.0))
    array([0., 1., 2.])
    """

    norm = 1.0

    def __init__(self, shape: Sequence[int]) -> None:
        self.in_shape = self.out_shape = tuple(shape)

    def __call__(self, x: Array) -> Array:
        return x

    def adjoint(self, y: Array) -> Array:
        return y

    def gram_spectrum(self, basis: Basis | None) -> Spectrum:
        return Spectrum(1.0, exact=True)


class Matrix(Operator):
    """The map x ↦ matrix @ x.ravel().

    Parameters
    ----------
    matrix : array_like or sparse matrix or LinearOperator
        A real matrix, with a column for each entry of x.
    in_shape : sequence of int, optional
        The shape of x. By default x is a vector.

    Examples
    --------
    >>> import numpy as np
    >>> row_sums = Matrix([[1, 1, 0, 0], [0, 0, 1, 1]], in_shape=(2, 2))
    >>> row_sums(np.array([[1.0, 2.0], [3.0, 4.0]]))
    array([3., 7.])
    """

    def __init__(self, matrix: Any, in_shape: Sequence[int] | None = None) -> None:
        if not (hasattr(matrix, "tocsr") or hasattr(matrix, "matvec")):
            matrix = np.asarray(matrix)
        self._matrix = matrix
        if len(matrix.shape) != 2 or np.dtype(matrix.dtype).kind == "c":
            raise RestoreError("an operator must be an Operator, or a real matrix with two axes")
        rows, columns = matrix.shape
        self.in_shape, self.out_shape = tuple(in_shape or (columns,)), (rows,)
        if math.prod(self.in_shape) != columns:
            raise RestoreError(f"a matrix of {columns} columns cannot act on shape {self.in_shape}")

    def __call__(self, x: Array) -> Array:
        return np.asarray(self._matrix @ x.ravel(), x.dtype)

    def adjoint(self, y: Array) -> Array:
        return np.asarray(self._matrix.T @ y, y.dtype).reshape(self.in_shape)

    def absolute_sums(self) -> tuple[Scalars, Scalars]:
        if hasattr(self._matrix, "matvec"):
            return super().absolute_sums()
        return nonnegative_sums(Matrix(abs(self._matrix), self.in_shape))


def nonnegative_sums(operator: Operator) -> tuple[Array, Array]:
    """The row and column sums of an operator that has no negative entry."""
    return operator(np.ones(operator.in_shape)), operator.adjoint(np.ones(operator.out_shape))


class Composition(Operator):
    """outer(inner(x))"""

    def __init__(self, outer: Operator, inner: Operator) -> None:
        if outer.in_shape != inner.out_shape:
            raise RestoreError(f"cannot chain shape {inner.out_shape} into {outer.in_shape}")
        self.outer, self.inner = outer, inner
        self.in_shape, self.out_shape = inner.in_shape, outer.out_shape
        self.eigenbasis = inner.eigenbasis

    def __call__(self, x: Array) -> Array:
        return self.outer(self.inner(x))

    def adjoint(self, y: Array) -> Array:
        return self.inner.adjoint(self.outer.adjoint(y))

    @cached_property
    def norm(self) -> float:
        return self.outer.norm * self.inner.norm

    def gram_spectrum(self, basis: Basis | None) -> Spectrum:
        return Spectrum(self.outer.norm**2 * self.inner.gram_spectrum(basis).values, exact=False)


class Stack(Operator):
    """Scaled operators, one above the other. The output is flat."""

    def __init__(self, blocks: Sequence[Operator], scales: Sequence[float]) -> None:
        self.blocks, self.scales = blocks, scales
        self._ends = np.cumsum([math.prod(A.out_shape) for A in blocks])
        self.in_shape, self.out_shape = blocks[0].in_shape, (int(self._ends[-1]),)
        self.norm = math.hypot(*(c * A.norm for A, c in zip(blocks, scales, strict=True)))

    def split(self, y: Array) -> list[Array]:
        parts = np.split(y, self._ends[:-1])
        return [part.reshape(A.out_shape) for A, part in zip(self.blocks, parts, strict=True)]

    def __call__(self, x: Array) -> Array:
        y = np.empty(self.out_shape, x.dtype)
        for A, c, part in zip(self.blocks, self.scales, self.split(y), strict=True):
            np.multiply(A(x), c, out=part)
        return y

    def adjoint(self, y: Array) -> Array:
        blocks = zip(self.blocks, self.scales, self.split(y), strict=True)
        return np.asarray(sum(c * A.adjoint(part) for A, c, part in blocks))

    def gram_spectrum(self, basis: Basis | None) -> Spectrum:
        spectra = [A.gram_spectrum(basis) for A in self.blocks]
        values = sum(c**2 * s.values for c, s in zip(self.scales, spectra, strict=True))
        return Spectrum(values, all(s.exact for s in spectra))

    def absolute_sums(self) -> tuple[Scalars, Scalars]:
        rows = np.empty(self.out_shape)
        columns = 0.0
        for A, c, part in zip(self.blocks, self.scales, self.split(rows), strict=True):
            block_rows, block_columns = A.absolute_sums()
            part[...] = c * block_rows
            columns = columns + c * block_columns
        return rows, columns
