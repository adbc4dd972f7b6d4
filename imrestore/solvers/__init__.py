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
    """Minimises a Problem. Further keywords are the solver's own parameters, such as `theta`.

    The rule `auto` stops when the relative duality gap is at most `tol` or, where no gap can be
    computed, the relative residual. `change` looks at ‖x − x⁻‖/‖x‖ instead. With `tol=0` the
    solver runs exactly `max_iter` iterations.

    `solver` is a name, or a generator that takes the problem and yields iterates. `start` takes
    the place of `problem.start`. `callback(k, x)` sees every iterate, from the start on.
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
