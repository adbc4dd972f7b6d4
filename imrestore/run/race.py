"""Several solvers on one problem, each timed to the same error levels."""

import itertools
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imrestore.errors import ConfigError, Diverged, warn
from imrestore.image import metrics
from imrestore.image.arrays import Array
from imrestore.priors import ConvexPrior
from imrestore.run.chain import Chain
from imrestore.run.checks import check_reference
from imrestore.solvers.driver import Record, Watch, drive
from imrestore.solvers.forms import Unsuitable
from imrestore.solvers.registry import start
from imrestore.steps.minimisation import Minimisation

COLUMNS = ("solver", "error", "iterations", "seconds", "psnr")
Entrants = Mapping[str, tuple[str, Mapping[str, Any]]]  # by label: a solver and its parameters


@dataclass(frozen=True)
class Race:
    plan: Minimisation
    best: float  # the reference energy
    floor: float  # from which errors are relative
    runs: dict[str, list[Record]]

    @property
    def problem(self) -> dict[str, Any]:
        model, prior = self.plan.model, self.plan.prior
        return {"model": model and model.name, "prior": prior.name, "lambda": prior.lam}

    def reached(self, label: str, level: float) -> Record | None:
        bar = self.best + level * (self.best - self.floor)
        return next((r for r in self.runs[label] if r.energy is not None and r.energy <= bar), None)

    def rows(self, levels: Sequence[float]) -> Iterator[tuple[Any, ...]]:
        for label in self.runs:
            for level in levels:
                row = self.reached(label, level)
                yield label, level, *((row.iteration, row.seconds, row.psnr) if row else [None] * 3)


def race(
    chain: Chain,
    z: Array,
    reference: Array | None,
    entrants: Entrants,
    finest: float,
    skip_unsuitable: bool = False,
    progress: Callable[[float], None] | None = None,
    precision: str = "auto",
) -> Race:
    """Every solver starts from the same point, and runs to the finest level or to --max-iter."""
    plan, z = chain.minimisation, chain.repaired(z)
    assert plan
    max_iter = plan.method.max_iter
    if not isinstance(prior := plan.prior, ConvexPrior):
        raise ConfigError(
            f"the {prior.name} prior has no energy to race on; choose another --prior"
        )
    if finest < 1e-5 and precision == "auto":
        plan = replace(plan, dtype=np.float64)
    seen = plan.observe(z)
    problem = prior.problem(seen)
    for label, (solver, parameters) in dict(entrants).items():
        try:
            next(start(problem, solver, parameters)[1])  # also warms every cache that they share
        except Unsuitable:
            if not skip_unsuitable:
                raise
            entrants = {key: value for key, value in entrants.items() if key != label}

    tight = prior.problem(replace(plan, dtype=np.float64).observe(z))
    name, states = start(tight, "auto", {})
    solution = drive(tight, states, name, "auto", finest / 30, max(10 * max_iter, 5000), Watch())
    if not solution.converged:
        warn("the reference did not converge, so the finest levels are uncertain; raise --max-iter")
    floor = sum(term.f.least_value for term in problem.terms)
    result = Race(plan, min(row.energy or 0 for row in solution.history), floor, {})
    bar = result.best + finest * (result.best - floor)

    watch = Watch(1, enough=lambda row: row.energy is not None and row.energy <= bar)
    if reference is not None:
        check_reference(plan.picture(seen, problem.start).shape, reference.shape)
        peak = metrics.peak(reference)
        watch = replace(watch, psnr=lambda x: metrics.psnr(plan.picture(seen, x), reference, peak))
    for label, (solver, parameters) in entrants.items():
        name, states = start(problem, solver, parameters)
        try:
            history = drive(problem, states, name, "auto", 0, max_iter, watch).history
            result.runs[label] = _retimed(history, start(problem, solver, parameters)[1])
        except Diverged as error:
            warn(str(error))
            result.runs[label] = []
        if progress:
            progress(len(result.runs) / len(entrants))
    return result


def _retimed(history: list[Record], states: Any) -> list[Record]:
    """With the times of a second run that nobody watches. Measuring every iterate empties the
    cache and breaks up the compiled core's passes, which would slow some solvers more than others.
    """
    marks, started = {}, time.perf_counter()
    for k, state in enumerate(itertools.islice(states, len(history))):
        if k % 10 == 0 or k == len(history) - 1:
            _ = state.x
            marks[k] = time.perf_counter() - started
    seconds = np.interp(range(len(history)), list(marks), list(marks.values())).tolist()
    return [row._replace(seconds=s) for row, s in zip(history, seconds, strict=True)]
