"""The one loop that runs any solver: stopping, history and progress."""

import bisect
import math
import statistics
import time
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from imrestore.errors import ConfigError, Diverged, RestoreError
from imrestore.image.arrays import Array, thinned
from imrestore.solvers.forms import State, States
from imrestore.solvers.optimality import Judge, Judging, NoJudge, Verdict
from imrestore.solvers.problem import Problem
from imrestore.solvers.settling import Settling, Tracker

Callback = Callable[[int, Array], object]  # given the number of an iteration, and its iterate

LONG = 100  # iterations, from which a run that waits to settle also tests its residual
BLOW_UP = 1e8  # times the data's size, which no converging method comes near


class LogRow(NamedTuple):
    """A row of the log. `seconds` counts the solver's own work, without the measuring."""

    iteration: int
    seconds: float
    energy: float | None
    gap: float | None
    change: float | None
    psnr: float | None


class Logged:
    """What the last row of a history says."""

    history: list[LogRow]

    @property
    def iterations(self) -> int:
        return self.history[-1].iteration

    @property
    def energy(self) -> float | None:
        return self.history[-1].energy

    @property
    def gap(self) -> float | None:
        return self.history[-1].gap


@dataclass(frozen=True)
class Solution(Logged):
    """The last iterate `x`, the `history` of the run, and whether it met the tolerance."""

    x: Array
    history: list[LogRow]
    converged: bool
    solver: str


@dataclass(frozen=True)
class Watch:
    """Hooks for a run's log and progress. Only `enough` can change the result."""

    log_every: int | None = None  # default: at each test for convergence
    psnr: Callable[[Array], float] | None = None
    progress: Callable[[float], None] | None = None  # given the fraction done
    enough: Callable[[LogRow], bool] | None = None  # lets a race end early
    callback: Callback | None = None
    clock: Callable[[], float] = time.perf_counter

    def through(self, picture: Callable[[Array], Array]) -> Self:
        """Returns the watch for an unknown x, if this one is for picture(x)."""
        psnr, callback = self.psnr, self.callback
        return replace(
            self,
            psnr=psnr and (lambda x: psnr(picture(x))),
            callback=callback and (lambda k, x: callback(k, picture(x))),
        )


def numbered_across_runs(callback: Callback) -> Callback:
    """Returns a callback for several runs in a row, which numbers them as one, like `chained`."""
    count = -1

    def numbered(k: int, x: Array) -> None:
        nonlocal count
        if k or count < 0:
            count += 1
            callback(count, x)

    return numbered


def next_test_after(k: int) -> int:
    """Tests for convergence thin out, so they cost a small share and overshoot by a small share."""
    return k + 10 * (1 + k // 100)


def drive(
    problem: Problem,
    states: States,
    name: str,
    rule: str,
    tol: float,
    max_iter: int,
    watch: Watch,
    stops: Container[int] | None = None,
    steps: int | None = None,
    settling: Settling | None = None,
    judge: Judging | None = None,
) -> Solution:
    """Takes iterates until `rule` meets `tol`, the picture settles, or `max_iter` is reached.

    If `stops` are given, the run can end only at one of them. A method with a fixed number of
    `steps` minimises no energy, and has converged when it has taken them.
    """
    judge = judge or (Judge(problem) if steps is None else NoJudge())
    max_iter = max_iter if steps is None else min(max_iter, steps)
    log_every = watch.log_every or (1 if steps else None)
    if rule == "gap" and not judge.has_gap:
        raise ConfigError("this problem has no computable duality gap; use stop.rule auto")
    # Where the data term is strongly convex, the gap closes as soon as the picture settles.
    quick = problem.tv_form and problem.tv_form[0].convexity
    tracker = Tracker(settling, problem.start, problem.scale) if settling and not quick else None
    history: list[LogRow] = []
    limit = BLOW_UP * (problem.scale + float(abs(thinned(problem.start, 4096)).max()))
    seconds = 0.0
    next_test = 0
    previous: State | None = None
    converged = False

    def log(k: int, x: Array, verdict: Verdict, change: float | None) -> None:
        psnr = watch.psnr(problem.nearest_feasible(x)) if watch.psnr else None
        gap = verdict.error if judge.has_gap else None
        history.append(LogRow(k, seconds, verdict.energy, gap, change, psnr))

    for k in range(max_iter + 1):
        due = k in (next_test, max_iter)
        if due:
            next_test = next_test_after(k)
        elif tracker and settling:
            due = k == settling.early_test
        logged = k % log_every == 0 if log_every else due
        may_stop = (due and tol > 0) if stops is None else k in stops
        tested = may_stop or k == max_iter
        started = watch.clock()
        with np.errstate(all="ignore"):
            if (state := next(states, None)) is None:  # the solver has ended of its own accord
                assert previous
                x, verdict = previous.x, judge(previous)
                _refuse_divergence(name, k - 1, x, verdict.energy, limit)
                if history[-1].iteration < k - 1:
                    log(k - 1, x, verdict, None)
                converged = True
                break
            if not (tested or logged or rule == "change" or (due and tracker) or watch.callback):
                seconds += watch.clock() - started
                previous = state
                continue
            x = state.x
            seconds += watch.clock() - started
            change = state.change(previous) if previous else None
            previous = state
            if watch.callback:
                watch.callback(k, problem.nearest_feasible(x))
            if rule == "change":
                # A method that starts with a zero dual does not move x in its first step.
                converged = k > 1 and change is not None and change < tol
            if due and tracker:
                tracker.look(k, x)
            if not (tested or logged or converged):
                continue
            # The residual is costly, and a short run settles before it is small, so skip it.
            verdict = judge(state, residual=not tracker or k >= LONG or k == max_iter)
        _refuse_divergence(name, k, x, verdict.energy, limit)
        error = verdict.error
        if tested:
            converged = converged or k == steps or (rule != "change" and tol > 0 and error <= tol)
            converged = converged or bool(tracker and tracker.remoteness <= 1)
        if logged or converged or k == max_iter:
            log(k, x, verdict, change)
            converged = converged or bool(watch.enough and watch.enough(history[-1]))
        if watch.progress:
            # A guess at the fraction done, for the progress bar only.
            closeness = math.log(error) / math.log(tol) if 0 < tol < error < 1 else 0
            closeness = max(
                closeness, min(tracker.remoteness + 1e-9, 1e9) ** -0.15 if tracker else 0
            )
            watch.progress(max(k / max(max_iter, 1), min(closeness, 1) ** 2))
        if converged:
            break
    x = problem.nearest_feasible(x)
    return Solution(x.copy() if x is problem.start else x, history, converged, name)


def _refuse_divergence(name: str, k: int, x: Array, energy: float | None, limit: float) -> None:
    finite = energy is None or math.isfinite(energy)
    if not (k or finite):
        raise RestoreError(
            "the energy at the start is not finite; "
            "check the data for NaN, or use a less extreme lambda or strength"
        )
    if not finite or not abs(thinned(x, 4096)).max() < limit:
        raise Diverged(
            f"{name} diverged at iteration {k}; "
            "use smaller steps, solver auto, or a less extreme lambda"
        )


def chained(first: Solution, second: Solution) -> Solution:
    """One history for a run that went on from where another ended."""
    end = first.history[-1]
    later = [
        row._replace(iteration=end.iteration + row.iteration, seconds=end.seconds + row.seconds)
        for row in second.history
    ]
    earlier = first.history[:-1] if later[0].iteration == end.iteration > 0 else first.history
    history = earlier + [row for row in later if row.iteration > earlier[-1].iteration]
    return Solution(second.x, history, first.converged and second.converged, second.solver)


def side_by_side(histories: Sequence[list[LogRow]], sizes: Sequence[int]) -> list[LogRow]:
    """Returns one history for parts of these sizes. One that has stopped keeps its last row."""
    steps = [[row.iteration for row in history] for history in histories]
    return [
        _row(k, [h[bisect.bisect(s, k) - 1] for h, s in zip(histories, steps, strict=True)], sizes)
        for k in sorted(set().union(*steps))
    ]


def _weighted(errors: Sequence[float], energies: Sequence[float | None]) -> float:
    """The relative error of the sum."""
    return statistics.fmean(errors, [abs(energy or 0) + 1e-300 for energy in energies])


def _row(iteration: int, rows: Sequence[LogRow], sizes: Sequence[int]) -> LogRow:
    """Energies, gaps and times add up. The change is that of the part that moved most."""
    _, seconds, energies, gaps, changes, psnrs = zip(*rows, strict=True)
    psnr = None
    if None not in psnrs:
        error = statistics.fmean([10 ** (-value / 10) for value in psnrs], sizes)
        psnr = -10 * math.log10(error) if error else math.inf
    return LogRow(
        iteration,
        sum(seconds),
        None if None in energies else sum(energies),
        None if None in gaps else _weighted(gaps, energies),
        max((change for change in changes if change is not None), default=None),
        psnr,
    )
