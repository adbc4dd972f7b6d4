"""The x step of the Bregman family: x ← x − ρ(H + S)⁻¹(∇f(x) + Bᵀ(2y⁺ − y)).

f is the sum of the quadratic terms that are kept exact, H is its Hessian, and
S = Σ wᵢAᵢᵀAᵢ + cI over the other terms. Bᵀ(2y⁺ − y) is called the dual slope.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from imrestore.image.arrays import Array, Scalars
from imrestore.solvers.factorisation import LinearMap, inverse_of
from imrestore.solvers.problem import Problem, Term


class TransformStep:
    """By FFT or DCT, with each AᵀA replaced by its spectrum."""

    def __init__(
        self,
        problem: Problem,
        quadratics: Sequence[Term],
        split: Sequence[Term],
        start: Array | None = None,
    ) -> None:
        start = problem.start if start is None else start
        self._dtype = problem.start.dtype
        basis = problem.eigenbasis
        self._spectra = [self._cast(term.A.gram_spectrum(basis).values) for term in split]
        hessian = sum(
            term.f.typical_weight * term.A.gram_spectrum(basis).values for term in quadratics
        )
        self._hessian = self._cast(hessian)
        self._basis = basis if any(s.ndim for s in (*self._spectra, self._hessian)) else None
        self._coefficients = None
        if quadratics:
            # ∇f(x) = Hx − b is formed in the basis, where rounding cannot leak between frequencies.
            self._coefficients = self._forward(start).copy()
            slope = np.asarray(sum(term.gradient(start) for term in quadratics))
            self._b = self._hessian * self._coefficients - self._forward(slope)

    def _cast(self, values: Scalars) -> Array:
        return np.asarray(values, self._dtype)

    def _forward(self, x: Array) -> Array:
        return self._basis.forward(x) if self._basis else x

    def penalty_norm(self, weights: Sequence[float]) -> float:
        """Σ wᵢ‖Aᵢ‖², from the spectra. Measuring a norm can cost more than the whole run."""
        return sum(w * (float(s.max()) or 1) for w, s in zip(weights, self._spectra, strict=True))

    def set_metric(self, weights: Sequence[float], c: float) -> None:
        S = self._hessian + c + sum(w * s for w, s in zip(weights, self._spectra, strict=True))
        self._gain = self._cast(1 / np.maximum(S, 1e-9 * np.max(S) or 1))
        self._steps: dict[float, Array] = {}

    def _step(self, rho: float) -> Array:
        """−ρ(H + S)⁻¹ in the type of the coefficients, which NumPy multiplies soonest."""
        if rho not in self._steps:
            dtype = self._basis.coefficient_type(self._dtype) if self._basis else self._dtype
            self._steps[rho] = np.asarray(-rho * self._gain, dtype)
        return self._steps[rho]

    def _descend(self, coefficients: Array, slope: Array, rho: float) -> Array:
        """Moves the coefficients of x in place, and returns the new x. It overwrites `slope`."""
        slope *= self._step(rho)
        coefficients += slope
        slope[...] = coefficients  # for the inverse to overwrite
        return np.ascontiguousarray(self._basis.inverse(slope)) if self._basis else slope

    def precondition(self, r: Array) -> Array:
        return self._basis.filter(r, self._gain) if self._basis else r * self._gain

    def __call__(self, x: Array, dual_slope: Array, rho: float) -> Array:
        if self._coefficients is None:
            step = self._step(rho)
            return x + (self._basis.filter(dual_slope, step) if self._basis else step * dual_slope)
        slope = self._forward(dual_slope)
        slope += self._hessian * self._coefficients
        slope -= self._b
        return self._descend(self._coefficients, slope, rho)


class FilteredStep(TransformStep):
    """With no quadratic, and a first term whose operator K is a filter in the basis.

    It keeps the coefficients of x, so that K and Kᵀ cost one transform each, and not two.
    """

    def __init__(self, problem: Problem, split: Sequence[Term], response: Array) -> None:
        super().__init__(problem, [], split)
        self._response = response
        self._adjoint_response = response.conj()
        self._frame = split[0].A.out_shape
        self._x_coefficients = self._forward(problem.start)
        self._filtered = split[0].A(problem.start)  # Kx

    def with_dual_step(
        self, dual_slope: Array, term: Term, y: Array, nu: float, rho: float
    ) -> Array:
        """The next x. It moves the first term's dual y, and adds its slope to the others'."""
        assert self._basis
        slope = self._forward(term.f.dual_ascent(self._filtered, y, nu, rho))
        slope *= self._adjoint_response
        slope += self._forward(dual_slope)
        x = self._descend(self._x_coefficients, slope, rho)
        frame = self._frame[-len(self._basis.size) :]
        self._filtered = self._basis.inverse(self._response * self._x_coefficients, frame)
        return x


class NormalEquations(ABC):
    """A step for operators that no transform makes diagonal. A subclass solves (H + S)u = b."""

    def __init__(self, quadratics: Sequence[Term], split: Sequence[Term]) -> None:
        self._quadratics = quadratics
        self._split = split

    def set_metric(self, weights: Sequence[float], c: float) -> None:
        """Sets the wᵢ and the c of S."""
        self._c = c
        self._grams = [(term.A, w) for term, w in zip(self._split, weights, strict=True)]
        self._grams += [(term.A, getattr(term.f, "weight", 1)) for term in self._quadratics]

    def _product(self, x: Array) -> Array:
        """(H + S)x"""
        return sum((A.adjoint(w * A(x)) for A, w in self._grams), self._c * x)

    @abstractmethod
    def _solve(self, b: Array) -> Array: ...

    def __call__(self, x: Array, dual_slope: Array, rho: float) -> Array:
        slope = sum((term.gradient(x) for term in self._quadratics), dual_slope)
        return x - rho * self._solve(slope)


class ConjugateGradientStep(NormalEquations):
    """By at most `inner` steps of conjugate gradients, which stop at a small relative residual."""

    def __init__(
        self,
        quadratics: Sequence[Term],
        split: Sequence[Term],
        inner: int,
        preconditioner: TransformStep | None,
    ) -> None:
        super().__init__(quadratics, split)
        self._inner = inner
        self._preconditioner = preconditioner

    def set_metric(self, weights: Sequence[float], c: float) -> None:
        super().set_metric(weights, c)
        if self._preconditioner:
            self._preconditioner.set_metric(weights, c)

    def _solve(self, b: Array) -> Array:
        precondition = self._preconditioner.precondition if self._preconditioner else None
        return conjugate_gradients(self._product, b, self._inner, precondition)


class DirectStep(NormalEquations):
    """By a sparse factorisation, which is made once."""

    def set_metric(self, weights: Sequence[float], c: float) -> None:
        super().set_metric(weights, c)
        self._inverse: LinearMap | None = None

    def _solve(self, b: Array) -> Array:
        # Made in the first iteration, so that a race counts its time.
        self._inverse = self._inverse or inverse_of(self._product, b.shape)
        return self._inverse(b)


def conjugate_gradients(
    matrix: LinearMap,
    b: Array,
    most: int,
    preconditioner: LinearMap | None = None,
    rtol: float = 0.05,
) -> Array:
    """Solves matrix(x) = b from zero, in at `most` so many steps, to the relative residual rtol."""
    from scipy.sparse.linalg import LinearOperator, cg

    def flat(apply: LinearMap) -> LinearOperator:
        return LinearOperator(
            (b.size,) * 2, lambda v: apply(v.reshape(b.shape)).ravel(), dtype=b.dtype
        )

    # Scaled to order one, since inner products of a nearly converged residual underflow.
    size = float(abs(b).max()) or 1.0
    M = flat(preconditioner) if preconditioner else None
    x, _ = cg(flat(matrix), b.ravel() / size, rtol=rtol, maxiter=most, M=M)
    return size * x.reshape(b.shape)
