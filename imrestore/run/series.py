"""Joins the jobs of files that are one volume."""

from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from imrestore.errors import ConfigError, warn
from imrestore.run.request import Job, Request
from imrestore.steps.base import Input


def as_one(folder: str, files: Sequence[Path], request: Request) -> tuple[Path, ...]:
    """Returns the parts of the volume that a folder holds, in order, or none."""
    if request.input is Input.SINOGRAM and not request.simulate:
        return tuple(files)
    found = _series_in(files) if request.input.is_picture else []
    if len(found) > 1:
        names = ", ".join(series.name for series in found[:6])
        raise ConfigError(f"{folder} holds {len(found)} series ({names}); give -o FOLDER/")
    if found and found[0].flaw:
        raise ConfigError(f"{folder}: {found[0].flaw}; complete it, or give -o FOLDER/")
    for other in sorted(set(files) - set(found[0].paths))[:1] if found else ():
        warn(f"{len(files) - len(found[0].paths)} file(s) such as {other} are not of the series")
    return tuple(found[0].paths) if found else ()


def joined(jobs: list[Job], request: Request) -> list[Job]:
    """Returns the jobs, with those of each series as the slices of one."""
    apart = request.slices or request.simulate or request.companions or request.command == "degrade"
    if apart or not all(stage.step().takes_volumes for stage in request.stages):
        return jobs
    plain = {job.input: job for job in jobs if not (job.reference or job.report or job.psf)}
    whole: dict[Job, Job | None] = {}
    for series in _series_in(list(plain)):
        if series.flaw:
            warn(f"series {series.name}: {series.flaw}, so they are restored one by one")
            continue
        slices = tuple(plain[path] for path in series.paths)
        whole |= dict.fromkeys(slices)
        whole[slices[0]] = replace(slices[0], parts=tuple(series.paths), slices=slices)
    return [job for job in (whole.get(job, job) for job in jobs) if job]


def _series_in(files: Sequence[Path]) -> list:
    from imrestore.io.formats import named

    # Most folders hold no DICOM, which their files' names show.
    files = [path for path in files if not (entry := named(path)) or entry.title == "DICOM"]
    if len(files) < 2 or not find_spec("pydicom"):
        return []
    from imrestore.io.series import series_in

    return series_in(files)
