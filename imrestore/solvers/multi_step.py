"""Two general schemes for f(x) + g(Bx), in which the user chooses the matrices.

With w = (x, y), a minimiser and its dual are a fixed point of T∘E, where

    T(x, y) = (prox of a·f at x, prox of b·g* at y),    E = [[I, −aBᵀ], [bB, I]].

E expands, so plain iteration can fail. Each scheme moves a part of E to the new iterate. As in
primal_dual.py, `step` is a, and `product` is s² = ab‖B‖².

A matrix is given as 2×2 blocks. A block is a number, which stands for that multiple of the block
that the solver's docstring names, or any matrix that acts on the flattened x or y.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from imrestore.errors import ConfigError
from imrestore.image.arrays import Array, Shape, length
from imrestore.operators import Matrix
from imrestore.solvers.factorisation import LinearMap
from imrestore.solvers.forms import ProxForm, State, States, check_bound, relaxed

Blocks = tuple[tuple[Any, Any], tuple[Any, Any]]

# An explicit scheme with three steps: M₃ and H = M₀ + M₃ are those of `two-step` at θ = 1/2.
THREE_STEPS: Sequence[Blocks] = (
    ((0.5, -0.75), (-0.25, 0.5)),
    ((0.5, -0.75), (-0.25, 0.5)),
    ((0.0, 0.5), (0.0, 0.0)),
)
BACKWARD_STEP: Blocks = ((0.0, -1.0), (1.0, 0.0))  # M = E − I, the proximal point method
PRODUCTS = np.geomspace(1.9, 0.01, 60)  # among which the largest s² within a bound is sought
INNER_TOL = 1e-3  # an inner loop ends when its step is this share of the outer one
ROUNDING = 4  # units in the last place


def multi_step(
    form: ProxForm,
    matrices: Sequence[Blocks] = THREE_STEPS,
    step: float | None = None,
    product: float | None = None,
    inner: int = 100,
) -> States:
    """Multi-step proximity method for f(x) + g(Bx), with the `matrices` M₁, …, Mₗ.

    Update: w⁺ = T(Ew⁺ + R⁻¹(M₁w + M₂w⁻ + … − M₀w⁺)), where M₀ = M₁ + … + Mₗ and
    R = diag(I/a, I/b). Numbers are multiples of the blocks [[I/a, Bᵀ], [B, I/b]]. The equation
    is solved for x⁺ and y⁺ in turn, at most `inner` times. Once is exact if M₀ is
    [[1, −1], [any, 1]].
    Bound: Condition-M, which is that M₁ = … = Mₗ₋₁, H = M₀ + Mₗ is symmetric positive definite,
    and ‖H^-½ Mₗ H^-½‖ < 1/2. A single matrix counts as M₁, with M₂ = 0. The condition is checked
    if all blocks are numbers.
    Source: Li, Shen, Xu and Zhang, "Multi-Step Proximity Algorithms", (13).
    """
    if not matrices:
        raise ConfigError("solver.matrices is empty; give at least M₁")
    product = _checked_product(product, matrices, _meets_condition_m, "of Condition-M")
    f, g, B = form.f, form.block.g, form.block.B
    a, b = form.steps(step, product)
    Ms = [BlockMatrix(form, blocks, ((1 / a, 1), (1, 1 / b))) for blocks in matrices]
    x, y = form.problem.start, form.block.zeros()
    history = deque([(x, y)] * len(Ms), maxlen=len(Ms))  # the newest first
    while True:
        yield State(x, (form.block, y))
        earlier = list(zip(Ms, history, strict=True))
        u, v = x, y
        loop = InnerLoop(x, y, a, b)
        for _ in range(inner):
            memory = sum(M.upper(xi - u, yi - v) for M, (xi, yi) in earlier)
            u = f.prox(u - a * B.adjoint(v) + a * memory, a)
            memory = sum(M.lower(xi - u, yi - v) for M, (xi, yi) in earlier)
            v = g.prox_conjugate(v + b * B(u) + b * memory, b)
            if loop.ends_at(u, v):
                break
        x, y = u, v
        history.appendleft((x, y))


def implicit_general(
    form: ProxForm,
    matrix: Blocks = BACKWARD_STEP,
    step: float | None = None,
    product: float | None = None,
    relaxation: float = 1.0,
    inner: int = 100,
) -> States:
    """Implicit fixed-point proximity method for f(x) + g(Bx), with any `matrix` M.

    Update: from ŵ = w, repeat ŵ = T(Mŵ + (E − M)w) at most `inner` times. Then relax towards ŵ.
    Numbers are multiples of the blocks [[I, aBᵀ], [bB, I]].
    Bound: ‖M‖ < 1 in the norm of R = diag(I/a, I/b), and R(E − M) is symmetric positive definite.
    It is checked if all blocks are numbers.
    Source: Liu, "Implicit Fixed-point Proximity Framework", Algorithm 1.
    """
    bound = "‖M‖ < 1 with R(E − M) symmetric positive definite"
    # At the edge of the bound the inner loop would hardly contract.
    product = _checked_product(product, [matrix], _meets_lius_assumptions, bound, share=0.5)
    check_bound(relaxation < 2, "relaxation < 2", f"relaxation = {relaxation:g}")
    f, g, B = form.f, form.block.g, form.block.B
    a, b = form.steps(step, product)
    M = BlockMatrix(form, matrix, ((1, a), (b, 1)))
    x, y = form.problem.start, form.block.zeros()
    while True:
        yield State(x, (form.block, y))
        Ex = x - a * B.adjoint(y)
        Ey = y + b * B(x)
        u, v = x, y
        loop = InnerLoop(x, y, a, b)
        for _ in range(inner):
            dx, dy = u - x, v - y
            u = f.prox(Ex + M.upper(dx, dy), a)
            v = g.prox_conjugate(Ey + M.lower(dx, dy), b)
            if loop.ends_at(u, v):
                break
        x, y = relaxed((x, y), (u, v), relaxation)


class InnerLoop:
    """Decides when the equation for w⁺ is solved. Lengths are in the norm of diag(I/a, I/b)."""

    def __init__(self, x: Array, y: Array, a: float, b: float) -> None:
        self._start = self._last = (x, y)
        self._steps = (a, b)
        self._last_move = math.inf

    def _norm(self, x: Array, y: Array) -> float:
        a, b = self._steps
        return math.sqrt(length(x) ** 2 / a + length(y) ** 2 / b)

    def ends_at(self, u: Array, v: Array) -> bool:
        """Whether the move to (u, v) is small beside the outer step, or is stuck at rounding."""
        move = self._norm(u - self._last[0], v - self._last[1])
        outer_step = self._norm(u - self._start[0], v - self._start[1])
        rounding = ROUNDING * float(np.finfo(u.dtype).eps) * self._norm(u, v)
        is_stuck = self._last_move <= move <= rounding
        self._last = (u, v)
        self._last_move = move
        return move <= INNER_TOL * outer_step or is_stuck


class BlockMatrix:
    """A matrix on (x, y). A number in `blocks` scales `units` times [[I, Bᵀ], [B, I]]."""

    def __init__(self, form: ProxForm, blocks: Blocks, units: Blocks) -> None:
        B = form.block.B
        shapes = (B.in_shape, B.out_shape)
        natural = ((np.asarray, B.adjoint), (B, np.asarray))
        self._maps = {
            (i, j): _multiple(float(block) * units[i][j], natural[i][j])
            if isinstance(block := blocks[i][j], Real)
            else _own_block(block, shapes[j], shapes[i])
            for i, j in np.ndindex(2, 2)
        }

    def upper(self, x: Array, y: Array) -> Array:
        return self._maps[0, 0](x) + self._maps[0, 1](y)

    def lower(self, x: Array, y: Array) -> Array:
        return self._maps[1, 0](x) + self._maps[1, 1](y)


def _multiple(factor: float, block: Callable[[Array], Array]) -> LinearMap:
    if factor == 0:
        return lambda w: np.zeros((), w.dtype)
    return lambda w: factor * block(w)


def _own_block(block: Any, in_shape: Shape, out_shape: Shape) -> LinearMap:
    rows, columns = math.prod(out_shape), math.prod(in_shape)
    if getattr(block, "shape", None) != (rows, columns):
        found = getattr(block, "shape", block)
        raise ConfigError(
            f"a block of the solver's matrix must be a number or a {rows}x{columns} matrix, "
            f"not {found!r}"
        )
    matrix = Matrix(block, in_shape)
    return lambda w: matrix(w).reshape(out_shape)


def _checked_product(
    product: float | None,
    matrices: Sequence[Blocks],
    holds: Callable[[Array, float], bool],
    bound: str,
    share: float = 1.0,
) -> float:
    """The given s², with a warning if it breaks the bound, or else a `share` of the largest.

    In the singular vectors of B, blocks that are numbers fall apart into 2×2 matrices, whose
    corners scale with the singular value. Both bounds are tightest at the largest, s.
    """
    blocks = [block for matrix in matrices for row in matrix for block in row]
    if not all(isinstance(block, Real) for block in blocks):
        return product or share * 0.99
    numbers = np.array(matrices, float)
    if not np.isfinite(numbers).all():
        raise ConfigError("the numbers in the solver's matrix must be finite")

    def is_within(squared: float) -> bool:
        s = math.sqrt(squared)
        return holds(numbers * [[1, s], [s, 1]], s)

    product = product or share * next(filter(is_within, PRODUCTS.tolist()), 0.99)
    check_bound(is_within(product), bound, f"s² = {product:g}")
    return product


def _meets_condition_m(matrices: Array, s: float) -> bool:
    *newer, last = matrices if len(matrices) > 1 else [matrices[0], np.zeros((2, 2))]
    H = sum(newer) + 2 * last
    # By Schur's complement, this is positive definite just if H is, and ‖H^-½ Mₗ H^-½‖ < 1/2.
    joined = np.block([[H / 2, last], [last.T, H / 2]])
    return np.allclose(newer, newer[0]) and _is_positive_definite(joined)


def _meets_lius_assumptions(matrices: Array, s: float) -> bool:
    (M,) = matrices
    E = np.array([[1, -s], [s, 1]])
    return bool(np.linalg.norm(M, 2) < 1) and _is_positive_definite(E - M)


def _is_positive_definite(matrix: Array) -> bool:
    return np.allclose(matrix, matrix.T) and bool(np.linalg.eigvalsh(matrix)[0] > 0)
