"""One Result for an image that was restored in parts: tiles, frames or stages."""

import functools
import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from imrestore.run.result import Result, StepReport
from imrestore.solvers.driver import Solution, chained, side_by_side


def merged(parts: Sequence[Result], sizes: Sequence[int]) -> Result:
    """Combines the results of parts that ran side by side, with these numbers of pixels.

    A part that has stopped counts with its last row of the log. Lambda and the noise are those of
    the part with the median lambda.
    """
    if len(parts) == 1:
        return parts[0]
    worked = [part for part in parts if part.iterations] or parts
    history = side_by_side([part.history for part in parts], sizes)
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
    """Combines the results of stages that ran in turn. The log runs on from each to the next.

    The noise is the first stage's, and the other choices are those of the last that had work to do.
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
        mask=next((part.mask for part in stages if part.mask is not None), None),
        steps=[report for part in stages for report in part.steps],
    )


def _reports(parts: Sequence[Result]) -> list[StepReport]:
    """One report for each step: that of the first part in which it ran, with summed counts."""
    alike = defaultdict[tuple[str, int], list[StepReport]](list)
    for part in parts:
        names = [report.name for report in part.steps]
        for number, report in enumerate(part.steps):
            alike[report.name, names[:number].count(report.name)].append(report)
    return [_summed(reports) for reports in alike.values()]


def _summed(reports: Sequence[StepReport]) -> StepReport:
    counts = [report.pixels for report in reports if report.pixels is not None]
    return max(reports, key=lambda report: report.ran)._replace(
        pixels=sum(counts) if counts else None,
        doubt=min(report.doubt for report in reports),  # which is empty unless all have one
        size=sum(report.size for report in reports),
    )
