"""Solvers from outside: a user's function, or one that an installed package offers.

Each is a generator that takes a Problem, and yields arrays.
"""

import copy
import inspect
import itertools
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np

from imrestore.errors import ConfigError, RestoreError, unknown
from imrestore.image.arrays import Array, shape_text
from imrestore.solvers import registry
from imrestore.solvers.driver import next_test_after
from imrestore.solvers.forms import State, States
from imrestore.solvers.optimality import Verdict
from imrestore.solvers.problem import Problem

ENTRY_POINT = "imrestore.solvers"
Function = Callable[..., Iterable[Array]]
Choice = str | Function  # a solver's name, or the solver itself


@cache
def installed() -> dict[str, Any]:
    """Returns the entry points by name, unloaded. None can take the name of a built-in solver."""
    from importlib.metadata import entry_points

    found = {entry.name.lower(): entry for entry in entry_points(group=ENTRY_POINT)}
    return {name: entry for name, entry in found.items() if not is_built_in(name)}


def names() -> list[str]:
    return ["auto", *registry.SOLVERS, *installed()]


def is_built_in(solver: Choice) -> bool:
    return isinstance(solver, str) and (solver == "auto" or solver in registry.SOLVERS)


def name_of(solver: Choice) -> str:
    if isinstance(solver, str):
        return solver
    function = getattr(solver, "func", solver)  # a partial has no name of its own
    return getattr(function, "__name__", type(function).__name__)


def function_of(solver: Choice) -> Function:
    if callable(solver):
        return solver
    if solver not in installed():
        raise unknown("solver", solver, names())
    try:
        return installed()[solver].load()
    except Exception as error:  # importing runs its code, which can raise anything
        raise ConfigError(
            f"the solver {solver} cannot be loaded ({_cause(error)}); mend or reinstall its package"
        ) from None


def parameters_of(solver: Choice) -> list[str]:
    """Returns the names of the parameters that `solver.NAME` can set."""
    if solver == "auto":
        return []
    function = registry.SOLVERS[str(solver)].iterate if is_built_in(solver) else function_of(solver)
    own = list(inspect.signature(function).parameters)[1:]
    return [name for name in own if not (is_built_in(solver) and name in registry.INTERNAL)]


def checked(solver: Choice, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the parameters of any solver, and refuses those that it does not take."""
    if is_built_in(solver):
        return registry.checked(str(solver), parameters)
    try:
        inspect.signature(function_of(solver)).bind(None, **parameters)
    except TypeError as error:
        known = [f"solver.{name}" for name in parameters_of(solver)]
        for key in parameters.keys() - set(parameters_of(solver)):
            raise unknown(f"parameter of {name_of(solver)}", f"solver.{key}", known) from None
        raise ConfigError(
            f"the solver {name_of(solver)} cannot be called ({error}); it must take the problem, "
            "and any other parameter needs a default or a solver.NAME"
        ) from None
    return dict(parameters)


class Iterate(State):
    def __init__(self, x: Array, iteration: int) -> None:
        super().__init__(x)
        self.iteration = iteration


def states(problem: Problem, solver: Choice, parameters: Mapping[str, Any]) -> States:
    """Yields the start and then the solver's iterates, whether or not it yields the start too."""
    name, start = name_of(solver), problem.start
    own = copy.copy(problem)
    own.start = start.copy()  # the solver may work in place
    yield Iterate(start, 0)
    try:
        given = function_of(solver)(own, **checked(solver, parameters))
        if isinstance(given, np.ndarray) or not isinstance(given, Iterable):
            raise RestoreError(f"the solver {name} must yield its iterates, and not return one")
        arrays = (_copied(x, start, name) for x in given)
        if (first := next(arrays, None)) is None:
            raise RestoreError(f"the solver {name} yielded nothing; it must yield its iterates")
        later = arrays if np.array_equal(first, start) else itertools.chain([first], arrays)
        yield from map(Iterate, later, itertools.count(1))
    except Exception as error:
        if callable(solver) or isinstance(error, RestoreError):
            raise
        raise RestoreError(
            f"the solver {name} failed ({_cause(error)}); report it to its package's authors"
        ) from None


def _copied(x: Any, start: Array, name: str) -> Array:
    shape = getattr(x, "shape", None)
    if shape is None or np.squeeze(x).shape != start.squeeze().shape:
        found = type(x).__name__ if shape is None else shape_text(shape)
        raise RestoreError(
            f"the solver {name} yielded {found}; it must yield arrays like problem.start, "
            f"{shape_text(start.shape)}"
        )
    return np.array(x, start.dtype, order="C").reshape(start.shape)


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())}"


class EnergyJudge:
    """Judges a solver that shows no duals, and so has no gap.

    The error is the energy's range over the second half of the run. If the energy falls as 1/k,
    that is just what remains, and if it falls faster it is more.
    """

    has_gap = False

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._least = sum(term.f.least_value for term in problem.terms)
        self._energies: dict[int, float] = {}  # at the tests only, so that logging changes nothing
        self._next_test = 0

    def __call__(self, state: Any, residual: bool = True) -> Verdict:
        energy = self._problem.energy(self._problem.nearest_feasible(state.x))
        k = state.iteration
        if k == self._next_test:
            self._energies[k] = energy
            self._next_test = next_test_after(k)
        if energy == self._least:
            return Verdict(energy, 0.0)
        if not k:
            return Verdict(energy, np.inf)
        halfway = max(test for test in self._energies if test <= k / 2)
        recent = [energy, *(value for test, value in self._energies.items() if test >= halfway)]
        return Verdict(energy, (max(recent) - min(recent)) / abs(energy - self._least))
