"""Solvers are generators of iterates. One driver stops them and keeps their history."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from imrestore.errors import ConfigError, RestoreError, unknown
from imrestore.image.arrays import shape_text
from imrestore.solvers.custom import Choice
from imrestore.solvers.driver import Callback, Solution, Watch
from imrestore.solvers.method import Method
from imrestore.solvers.problem import Problem

RULES = ("auto", "gap", "change")


def solve(
    problem: Problem,
    solver: Choice = "auto",
    *,
    tol: float = 1e-6,
    max_iter: int = 10_000,
    rule: str = "auto",
    log_every: int | None = None,
    start: ArrayLike | None = None,
    callback: Callback | None = None,
    **parameters: Any,
) -> Solution:
    """Minimises a sum of convex functions of linear operators.

    Parameters
    ----------
    problem : Problem
        The sum, and the first iterate.
    solver : str or callable, default "auto"
        A name from the manual's list of solvers, or a generator function that takes the problem
        and yields iterates.
    tol : float, default 1e-6
        The run stops when the measure that `rule` names is at most this. With 0, it takes exactly
        `max_iter` iterations.
    max_iter : int, default 10000
        The most iterations to take.
    rule : {"auto", "gap", "change"}, default "auto"
        "gap" is the relative duality gap, and "change" is ‖x − x⁻‖/‖x‖. "auto" is the gap where
        it can be computed, and otherwise the relative residual of the optimality conditions.
    log_every : int, optional
        The iterations between rows of the history. By default each test for convergence has one.
    start : array_like, optional
        The first iterate, in place of `problem.start`.
    callback : callable, optional
        Called as `callback(k, x)` with every iterate, from the start on.
    **parameters
        The solver's own, such as `theta`.

    Returns
    -------
    Solution
        The last iterate `x`, its `energy`, the number of `iterations`, the `history`, and whether
        the run `converged`.

    Raises
    ------
    RestoreError
        If a parameter is wrong, the solver cannot take this problem, or the run diverges.

    Warns
    -----
    RestoreWarning
        If the steps are outside the solver's proved bound.

    Examples
    --------
    The minimiser of ½‖x − z‖² + ‖x‖₁ is z, moved towards zero by 1:

    >>> import numpy as np
    >>> from imrestore import Problem, solve
    >>> from imrestore.functions import L1Norm, SquaredDistance
    >>> z = np.array([3.0, -2.0, 1.5])
    >>> solution = solve(Problem([SquaredDistance(z), L1Norm()], start=z), "pd", tol=1e-10)
    >>> solution.x.round(3)
    array([ 2. , -1. ,  0.5])
    """
    if rule not in RULES:
        raise unknown("stop rule", rule, RULES)
    if not (tol >= 0 and max_iter >= 0):
        raise ConfigError("tol and max_iter cannot be negative")
    if start is not None:
        problem = _starting_at(start, problem)
    watch = Watch(log_every, callback=callback).through(np.copy)
    return Method(solver, parameters, rule, tol, max_iter)(problem, watch)


def _starting_at(start: ArrayLike, problem: Problem) -> Problem:
    x = np.array(start, problem.start.dtype, order="C")
    if x.shape != problem.start.shape:
        raise RestoreError(
            f"start is {shape_text(x.shape)} but x is {shape_text(problem.start.shape)}; "
            "give one of that shape"
        )
    moved = copy.copy(problem)
    moved.start = x
    return moved
