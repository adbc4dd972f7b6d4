"""Runs one solver on one problem: once to measure each iterate, and once more for the time.

Measuring empties the cache and breaks up fused loops, which would slow some solvers more than
others. The first run also compiles and loads all that the second needs.
"""

import itertools
import os
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from imrestore.errors import ConfigError, Diverged, RestoreError, warn
from imrestore.image import metrics
from imrestore.image.arrays import Array
from imrestore.priors import ConvexPrior
from imrestore.priors.observation import Observation
from imrestore.run.chain import Chain, planned
from imrestore.run.checks import check_reference
from imrestore.run.experiments.measures import Scoring
from imrestore.run.experiments.spec import Rectangle
from imrestore.run.inputs import Inputs
from imrestore.run.memory import Budget
from imrestore.run.request import Job, Request
from imrestore.solvers.custom import Choice
from imrestore.solvers.driver import LogRow, Watch, numbered_across_runs
from imrestore.solvers.method import Method
from imrestore.solvers.problem import Problem
from imrestore.steps.minimisation import Minimisation
from imrestore.threads import thread_count

CONVERGED, STOPPED, DIVERGED = "converged", "stopped", "diverged"
UNSUITABLE, FAILED = "unsuitable", "failed"
LOGGED = ("iteration", "seconds", "energy", "psnr")  # the curves that every run has
BRIEF = 0.05  # seconds
TRIALS = 5

Curves = dict[str, list[Any]]  # by column, with an entry for each iteration


class Entrant(NamedTuple):
    solver: Choice
    parameters: Mapping[str, Any]
    iterations: int | None = None  # exactly so many, whatever the stopping rule


@dataclass(frozen=True)
class Rules:
    """What is the same for all the solvers of a race."""

    levels: tuple[float, ...] = ()
    level_of: str = "error"  # or distance
    scores: tuple[str, ...] = ("ssim",)  # the columns that are measured on the last iterate
    curves: tuple[str, ...] = ()  # and on each
    regions: tuple[Rectangle, ...] = ()
    background: Rectangle | None = None
    fused: bool = True
    obeys_stop: bool = True  # or else a run ends at the finest level

    @property
    def needs_minimiser(self) -> bool:
        return not {"error", "distance"}.isdisjoint((*self.scores, *self.curves))

    @property
    def tolerance(self) -> float:
        """The relative gap or residual to which the minimiser is found."""
        finest = min(self.levels, default=None)
        if self.level_of == "distance" and finest:
            return min(1e-5 * finest**2, 1e-8)  # the gap goes with the distance's square
        if "distance" in (*self.scores, *self.curves):
            return 1e-10
        return finest / 30 if finest else 1e-7


class Minimiser(NamedTuple):
    energy: float
    floor: float  # below which no energy lies, and from which errors are relative
    picture: Array

    def error(self, energy: float) -> float:
        return (energy - self.energy) / ((self.energy - self.floor) or 1)


@dataclass
class Finish:
    """How a run ended. `values` are by column, and `reached` has such a row for each level."""

    status: str
    message: str = ""
    values: dict[str, Any] = field(default_factory=dict)
    reached: list[dict[str, Any] | None] = field(default_factory=list)
    curves: Curves = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def clock() -> Callable[[], float]:
    """Returns the thread's own CPU time if it works alone, so that other work does not count.
    Windows counts that only in steps of 16 ms.
    """
    return time.thread_time if thread_count() == 1 and os.name != "nt" else time.perf_counter


class Contest:
    """A job's input, degraded if that is asked for, with the plans for its last step."""

    def __init__(self, request: Request, job: Job) -> None:
        budget = Budget(None)
        inputs = Inputs(request, job, budget)
        if len(inputs.frames) > 1:
            raise RestoreError("it is a stack of several images; give one of them")
        budget.check_fits(inputs.steps[0], inputs.frames[0].shape, request.simulate)
        shots, self.truth = inputs.loaded(0)
        self.given = shots[0].pixels
        *earlier, last = inputs.steps
        for step in earlier:
            chain = planned(step, shots)
            image = chain.run(shots[0].pixels, Watch()).image
            companions = [shot for shot in shots[1:] if shot.role not in step.consumes]
            shots = [chain.shot_after(shots[0], image), *companions]
        self.z = shots[0].pixels
        self.chain = planned(last, shots)
        self.settings = last.settings
        budget.check(self.chain.bytes_for(self.z.shape, self.truth is not None))

    def race(self, rules: Rules) -> "Race":
        plan = self.chain.minimisation
        if not (plan and isinstance(plan.prior, ConvexPrior)):
            method = f"the {plan.prior.name} prior" if plan else "this step's own method"
            raise ConfigError(f"{method} has no energy to race on; choose another --prior")
        demanding = rules.tolerance < 1e-5 / 30
        if demanding and self.settings.precision == "auto":
            plan = replace(plan, dtype=np.float64)
        return Race(plan, self.chain.repaired(self.z), self.truth)


class Pass(NamedTuple):
    picture: Array
    history: list[LogRow]
    converged: bool


class Whole:
    """The step as its command runs it, with all that comes before and after the solver."""

    def __init__(self, contest: Contest) -> None:
        self._contest = contest
        self.truth = contest.truth
        self.method = plan.method if (plan := contest.chain.minimisation) else Method()

    def _chain(self, method: Method) -> Chain:
        chain = self._contest.chain
        plan = chain.minimisation
        return chain.with_minimisation(replace(plan, method=method)) if plan else chain

    def watched(self, method: Method, watch: Watch) -> Pass:
        result = self._chain(method).run(self._contest.z, watch, self.truth)
        return Pass(result.image, result.history, result.converged)

    def seconds(self, method: Method, iterations: int) -> dict[int, float]:
        """Returns the time to some iterations. With no solver, it is that of the whole step."""
        now = clock()
        started = now()
        history = self._chain(method).run(self._contest.z, Watch(clock=now)).history
        if not iterations:
            return {0: now() - started}
        return {row.iteration: row.seconds for row in history}


class Race:
    """The step's energy alone, which every solver minimises from the same start."""

    def __init__(self, plan: Minimisation, z: Array, truth: Array | None) -> None:
        self.plan, self._z, self.truth = plan, z, truth
        self.method = replace(plan.method, settling=None)

    @cached_property
    def _seen(self) -> Observation:
        return self.plan.observe(self._z)

    @cached_property
    def problem(self) -> Problem:
        assert isinstance(self.plan.prior, ConvexPrior)
        return self.plan.formulation.problem(self._seen, self.plan.prior)

    def _picture(self, x: Array) -> Array:
        return self.plan.picture(self._seen, x)

    def minimiser(self, tolerance: float) -> Minimiser:
        tight = Race(replace(self.plan, dtype=np.float64), self._z, None)
        method = Method(tol=tolerance, max_iter=max(10 * self.method.max_iter, 5000))
        picture, history, converged = tight.watched(method, Watch())
        if not converged:
            warn(
                "the reference did not converge, so the finest levels are uncertain; "
                "raise --max-iter"
            )
        floor = sum(term.f.least_value for term in self.problem.terms)
        return Minimiser(min(row.energy or 0 for row in history), float(floor), picture)

    def watched(self, method: Method, watch: Watch) -> Pass:
        if (truth := self.truth) is not None:
            check_reference(self._picture(self.problem.start).shape, truth.shape)
            peak = metrics.peak(truth)
            watch = replace(watch, psnr=lambda picture: metrics.psnr(picture, truth, peak))
        solution = method(self.problem, watch.through(self._picture))
        return Pass(self._picture(solution.x), solution.history, solution.converged)

    def seconds(self, method: Method, iterations: int) -> dict[int, float]:
        """Returns the time to every tenth iteration, and to the last.

        One interruption would spoil a brief run, so that gets the least of several.
        """
        trials = [self._timed(method, iterations)]
        while len(trials) < TRIALS and trials[-1][iterations] < BRIEF:
            trials.append(self._timed(method, iterations))
        return {k: min(marks[k] for marks in trials) for k in trials[0]}

    def _timed(self, method: Method, iterations: int) -> dict[int, float]:
        states = method.started(self.problem).states
        marks = {}
        now = clock()
        started = now()
        for k, state in enumerate(itertools.islice(states, iterations + 1)):
            if k % 10 == 0 or k == iterations:
                _ = state.x  # a fused solver does its work only when asked for this
                marks[k] = now() - started
        return marks


def attempt(
    course: Whole | Race, entrant: Entrant, rules: Rules, minimiser: Minimiser | None
) -> tuple[Finish, Array | None]:
    """Returns how the solver fared, and its picture unless it diverged."""
    method = replace(
        course.method, name=entrant.solver, parameters=entrant.parameters, fused=rules.fused
    )
    to_the_end = replace(method, rule="auto", tol=0, settling=None)
    if entrant.iterations is not None:
        return _measured(course, replace(to_the_end, max_iter=entrant.iterations), rules, minimiser)
    if not rules.levels:
        return _measured(course, method, rules, minimiser)
    if not rules.obeys_stop:
        return _measured(course, to_the_end, rules, minimiser, min(rules.levels))
    finish, picture = _measured(course, method, rules, minimiser)
    if picture is not None and not all(finish.reached) and finish.status == CONVERGED:
        further, _ = _measured(course, to_the_end, rules, minimiser, min(rules.levels))
        finish = replace(finish, reached=further.reached, curves=further.curves)
    return finish, picture


def _measured(
    course: Whole | Race,
    method: Method,
    rules: Rules,
    minimiser: Minimiser | None,
    goal: float | None = None,
) -> tuple[Finish, Array | None]:
    """`goal` is a level at which the run ends."""
    target = minimiser.picture if minimiser else None
    scoring = Scoring(course.truth, target, rules.regions, rules.background)
    of_pictures = [column for column in rules.curves if column != "error"]
    scores = defaultdict[int, dict[str, Any]](dict)  # by iteration
    history: list[LogRow] = []

    def score(k: int, picture: Array) -> None:
        scores[k] = {column: scoring.of(picture, column) for column in of_pictures}

    def row_of(record: LogRow) -> dict[str, Any]:
        row = {column: getattr(record, column) for column in LOGGED} | scores[record.iteration]
        if minimiser and record.energy is not None:
            row["error"] = minimiser.error(record.energy)
        return row

    def enough(record: LogRow) -> bool:
        history.append(record)
        return goal is not None and row_of(record)[rules.level_of] <= goal

    watch = Watch(1, enough=enough, callback=numbered_across_runs(score) if of_pictures else None)
    try:
        picture, history, converged = course.watched(method, watch)
    except Diverged as error:
        rows = [row_of(record) | {"seconds": None} for record in history]
        unreached = [None for _ in rules.levels]
        return Finish(DIVERGED, str(error), {}, [*unreached], _columns(rows, rules)), None

    marks = course.seconds(method, history[-1].iteration)
    iterations = [record.iteration for record in history]
    seconds = np.interp(iterations, list(marks), list(marks.values())).tolist()
    rows = [row_of(r._replace(seconds=s)) for r, s in zip(history, seconds, strict=True)]
    last = {column: scoring.of(picture, column) for column in rules.scores if column != "error"}
    reached = [
        next((_values(row) for row in rows if row[rules.level_of] <= level), None)
        for level in rules.levels
    ]
    status = CONVERGED if converged else STOPPED
    return Finish(status, "", _values(rows[-1]) | last, reached, _columns(rows, rules)), picture


def _values(row: dict[str, Any]) -> dict[str, Any]:
    """Returns a point of the curves as a row of results."""
    return {("iterations" if key == "iteration" else key): value for key, value in row.items()}


def _columns(rows: list[dict[str, Any]], rules: Rules) -> Curves:
    return {column: [row.get(column) for row in rows] for column in (*LOGGED, *rules.curves)}
