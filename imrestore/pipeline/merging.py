"""One Result for an image that was restored in parts: tiles, frames or stages."""

import bisect
import functools
import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from imrestore.pipeline.result import Result, StepReport
from imrestore.solvers.driver import Record, Solution, chained


def merged(parts: Sequence[Result], sizes: Sequence[int]) -> Result:
    """A part that has stopped counts with its last row. Lambda and the noise are those of the
    part with the median lambda.
    """
    if len(parts) == 1:
        return parts[0]
    worked = [part for part in parts if part.iterations] or parts
    steps = [[row.iteration for row in part.history] for part in parts]
    history = [
        _row(
            k,
            [p.history[bisect.bisect(s, k) - 1] for p, s in zip(parts, steps, strict=True)],
            sizes,
        )
        for k in sorted(set().union(*steps))
    ]
    scores = [
        (part.ssim, size) for part, size in zip(parts, sizes, strict=True) if part.ssim is not None
    ]
    return replace(
        sorted(worked, key=lambda part: part.lam or 0)[len(worked) // 2],
        history=history,
        converged=all(part.converged for part in parts),
        ssim=statistics.fmean(*zip(*scores, strict=True)) if scores else None,
        steps=_reports(parts),
    )


def joined(stages: Sequence[Result]) -> Result:
    """Returns one for stages that ran in turn. The log runs on from each to the next. The noise
    is the first one's, and the other choices are those of the last that had work to do.
    """
    last = stages[-1]
    worked = [part for part in stages if part.iterations] or [last]
    logs = (Solution(part.image, part.history, part.converged, part.solver) for part in worked)
    history = functools.reduce(chained, logs).history
    return replace(
        worked[-1],
        image=last.image,
        history=[*history[:-1], history[-1]._replace(psnr=last.psnr)],
        converged=all(part.converged for part in stages),
        noise=stages[0].noise,
        seconds=sum(part.seconds for part in stages),
        ssim=last.ssim,
        psf=next((part.psf for part in stages if part.psf is not None), None),
        steps=[report for part in stages for report in part.steps],
    )


def _reports(parts: Sequence[Result]) -> list[StepReport]:
    """Returns each step as in the first part in which it ran, with the pixels of all the parts."""
    alike = defaultdict[tuple[str, int], list[StepReport]](list)
    for part in parts:
        names = [report.name for report in part.steps]
        for number, report in enumerate(part.steps):
            alike[report.name, names[:number].count(report.name)].append(report)
    return [
        max(same, key=lambda report: report.ran)._replace(
            pixels=sum(counts)
            if (counts := [r.pixels for r in same if r.pixels is not None])
            else None,
            doubt=min(report.doubt for report in same),
            size=sum(report.size for report in same),
        )
        for same in alike.values()
    ]


def _weighted(errors: Sequence[float], energies: Sequence[float | None]) -> float:
    """The relative error of the sum."""
    return statistics.fmean(errors, [abs(energy or 0) + 1e-300 for energy in energies])


def _row(iteration: int, rows: Sequence[Record], sizes: Sequence[int]) -> Record:
    """Energies, gaps and times add up. The change is that of the part that moved most."""
    _, seconds, energies, gaps, changes, psnrs = zip(*rows, strict=True)
    psnr = None
    if None not in psnrs:
        error = statistics.fmean([10 ** (-value / 10) for value in psnrs], sizes)
        psnr = -10 * math.log10(error) if error else math.inf
    return Record(
        iteration,
        sum(seconds),
        None if None in energies else sum(energies),
        None if None in gaps else _weighted(gaps, energies),
        max((change for change in changes if change is not None), default=None),
        psnr,
    )
