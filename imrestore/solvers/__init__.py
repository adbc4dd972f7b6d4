"""Solvers are generators of iterates. One driver stops them and keeps their history."""

from typing import Any

from imrestore.errors import ConfigError, unknown
from imrestore.solvers.driver import Solution, Watch
from imrestore.solvers.method import Method
from imrestore.solvers.problem import Problem

RULES = ("auto", "gap", "change")


def solve(
    problem: Problem,
    solver: str = "auto",
    *,
    tol: float = 1e-6,
    max_iter: int = 10_000,
    rule: str = "auto",
    log_every: int | None = None,
    **parameters: Any,
) -> Solution:
    """Minimises a Problem. Further keywords are the solver's own parameters, such as `theta`.

    The rule `auto` stops when the relative duality gap is at most `tol` or, where no gap can be
    computed, the relative residual. `change` looks at ‖x − x⁻‖/‖x‖ instead. With `tol=0` the
    solver runs exactly `max_iter` iterations.
    """
    if rule not in RULES:
        raise unknown("stop rule", rule, RULES)
    if not (tol >= 0 and max_iter >= 0):
        raise ConfigError("tol and max_iter cannot be negative")
    return Method(solver, parameters, rule, tol, max_iter)(problem, Watch(log_every))
