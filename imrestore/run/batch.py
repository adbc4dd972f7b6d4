"""From the command line's inputs to the jobs that are to run, before any work."""

import os
import stat
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from imrestore.errors import ConfigError, warn
from imrestore.run import naming, overwriting, records, series
from imrestore.run.folders import (
    RESULT,
    Search,
    file_type,
    identity,
    is_folder,
    is_our_own,
    not_read,
)
from imrestore.run.naming import Places
from imrestore.run.recording import Checksums
from imrestore.run.request import PIPE, Job, Request
from imrestore.steps.base import Input

DONE, KEPT = "already done", "its output is kept"


@dataclass
class Batch:
    jobs: list[Job] = field(default_factory=list)
    skipped: dict[str, list[str]] = field(default_factory=dict)  # the names, by reason
    failed: dict[str, str] = field(default_factory=dict)  # the error, by name

    def skip(self, reason: str, names: Sequence[object]) -> None:
        if names:
            self.skipped.setdefault(reason, []).extend(map(str, names))


def plan_batch(inputs: Sequence[str], places: Places, request: Request) -> Batch:
    batch = _all_jobs(inputs, places, request)
    jobs, batch.jobs = batch.jobs, []
    for job in jobs:
        names = [member.name for member in job.members]
        if places.skip_existing and _is_done(job):
            batch.skip(DONE, names)
        elif kept := overwriting.reason_to_keep(job):
            warn(f"{kept}; add --force to replace it")
            batch.skip(KEPT, names)
        else:
            batch.jobs.append(job)
    return batch


def _all_jobs(inputs: Sequence[str], places: Places, request: Request) -> Batch:
    if request.input is Input.BURST:
        return _burst(inputs, places, request)
    many = len(inputs) > 1 or (inputs[0] != "-" and is_folder(inputs[0]))
    if many and len(inputs) == 1 and (volume := _volume(inputs[0], places, request)):
        return Batch([volume])
    if many:
        naming.check_folders(inputs, places)
    return _job_for_each(inputs, many, places, request)


def _job_for_each(inputs: Sequence[str], many: bool, places: Places, request: Request) -> Batch:
    search = Search(places.recursive, _shared(places, request), places.written)
    found: dict[str, tuple[str, Path]] = {}
    for name, relative in _expand(inputs, search):
        found.setdefault(os.path.abspath(name), (name, relative))  # noqa: PTH100
    if not found:
        raise _nothing_found(inputs, search)
    batch = Batch(failed=search.failed)
    jobs = list(naming.jobs_for(list(found.values()), many, places, request, batch.failed))

    # A second `imrestore denoise *.png` also names the first run's outputs.
    ours = {identity(path) for job in jobs for path in job.outputs if is_our_own(path)}
    fresh = [job for job in jobs if not (is_our_own(job.input) and identity(job.input) in ours)]
    jobs = fresh or jobs
    search.skipped[RESULT] = [path for path in search.skipped[RESULT] if identity(path) not in ours]

    for job, clash in overwriting.clashes(jobs, _shared(places, request)):
        if places.written or not many:  # the command is at fault, and not one file
            raise ConfigError(clash)
        batch.failed.setdefault(job.name, clash)
    jobs = [job for job in jobs if job.name not in batch.failed]
    batch.jobs = series.joined(jobs, request) if any(map(is_folder, inputs)) else jobs
    if not places.force:
        _refuse_originals(batch.jobs, search, places)

    for reason, paths in search.skipped.items():
        batch.skip(reason, paths)
    for cause, (first, *others) in not_read(search.unread).items():
        more = f" and {len(others):,} more" if others else ""
        warn(f"{first}{more}: skipped, as {cause}")
    batch.skip("a format that imrestore does not read", search.unread)
    return batch


def _refuse_originals(jobs: Sequence[Job], search: Search, places: Places) -> None:
    """The search passes over the outputs' folder, where originals may lie among old results."""
    if not (passed_over := set(map(identity, search.images_passed_over()))):
        return
    inputs = {identity(path) for job in jobs for path in job.inputs}
    for job in jobs:
        outputs = (path for member in job.members for path in member.outputs)
        originals = [
            path
            for path in outputs
            if identity(path) in passed_over and not overwriting.is_result_of(path, inputs)
        ]
        if originals and not (places.skip_existing and _is_done(job)):
            raise ConfigError(f"{originals[0]} is an input; choose another output, or add --force")


def _burst(inputs: Sequence[str], places: Places, request: Request) -> Batch:
    """Returns the one job of `merge`."""
    search = Search(places.recursive, _shared(places, request))
    names = [name for name, _ in _expand(inputs, search)]
    if "-" in names:
        raise ConfigError(
            "merge reads its frames several times, which a pipe cannot serve; name files"
        )
    batch = Batch()
    shots = _without_earlier_result(list(map(Path, names)), inputs, places)
    if not all(map(is_our_own, shots)):  # a second `merge *.png` also names results
        batch.skip("a result of imrestore", [shot for shot in shots if is_our_own(shot)])
        shots = [shot for shot in shots if not is_our_own(shot)]
    base = request.stages[0].arguments.get("base")
    if base and file_type(Path(base)):
        shots.append(Path(base))
    elif base and len(names) > 1:
        raise ConfigError(f"--base {base}: no such file; name a shot, as numbers are for stacks")
    if not shots:
        raise _nothing_found(inputs, search)
    parts = tuple({identity(shot): shot for shot in shots}.values())
    batch.jobs = [replace(naming.lone_job(str(parts[0]), places, request), parts=parts)]
    overwriting.refuse_clashes(batch.jobs, _shared(places, request))
    return batch


def _volume(folder: str, places: Places, request: Request) -> Job | None:
    """Returns the one job of a folder whose files are a volume, if the output is one file."""
    if not (places.output and naming.names_file(places.output)):
        return None
    files = list(Search(places.recursive, _shared(places, request)).images(Path(folder)))
    parts = series.as_one(folder, _without_earlier_result(files, [folder], places), request)
    if not parts:
        return None
    name = Path(Path(places.output).name)
    job = replace(naming.job_for(folder, name, name, False, places, request), parts=parts)
    overwriting.refuse_clashes([job], _shared(places, request))
    return job


def _without_earlier_result(files: list[Path], named: Sequence[str], places: Places) -> list[Path]:
    """Returns the files that make one output, less what an earlier run made of them."""
    written = set(map(identity, places.written))
    inputs = set(map(identity, files))

    def is_earlier_result(path: Path) -> bool:
        if identity(path) not in written:
            return False
        if records.read_if_sound(path):
            return overwriting.is_result_of(path, inputs)
        # With no record, the name decides, and then nothing is written.
        is_output = identity(path) == identity(Path(places.output or ""))
        return places.skip_existing and is_output and str(path) not in named

    return [path for path in files if not is_earlier_result(path)]


def _shared(places: Places, request: Request) -> list[Path]:
    """Returns the files and folders that are read for every input."""
    named = (Path(name) for name in (places.reference, places.config) if name)
    return [*named, *dict(request.companions).values(), *request.files]


def _is_done(job: Job) -> bool:
    """Whether the outputs were made from these very inputs. With no record, the name decides."""
    if not all(_is_written(member.output) for member in job.members):
        return False
    checksums = None
    for member in job.members:
        try:
            record = records.read(member.output)
        except records.Unreadable:
            return False
        in_place = identity(member.output) in map(identity, (member.input, *member.parts))
        if not record:
            if in_place and job.recorded:  # the name is the original's own
                return False
        elif in_place:
            if not _was_restored_in_place(member.output, record):
                return False
        else:
            checksums = checksums or Checksums(job)
            if not record.has_content_of(checksums.sources(member, Path.cwd())):
                return False
    return True


def _was_restored_in_place(path: Path, record: records.Record) -> bool:
    sources = (file.path for file in (record.input, *record.parts))
    return record.output.path in sources and records.checksum(path) == record.output.checksum


def _is_written(path: Path) -> bool:
    kinds = (stat.S_IFREG, stat.S_IFDIR)
    return path != PIPE and file_type(path) in kinds and not is_folder(path)


def _nothing_found(inputs: Sequence[str], search: Search) -> ConfigError:
    for name, error in search.failed.items():
        return ConfigError(f"{name}: {error}")
    causes = list(not_read(search.unread))
    causes += [f"{paths[0]} is {reason}" for reason, paths in search.skipped.items()]
    cause = "; ".join(causes) or "it is empty; check the path"
    return ConfigError(f"{', '.join(inputs)}: no images to restore in this folder: {cause}")


def _expand(inputs: Sequence[str], search: Search) -> Iterator[tuple[str, Path]]:
    """Yields each file, and its path within an output folder."""
    for name in inputs:
        if name == "-" or not is_folder(name):
            yield name, Path(Path(name).name)
        else:
            for path in search.images(Path(name)):
                yield "./-" if path == PIPE else str(path), path.relative_to(name)
