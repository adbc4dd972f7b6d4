"""The one rule for whether an output may be written.

- An input is replaced only with --force, and only by its own result.
- No two outputs share a name.
- Hand work is replaced only with --force: an output that has changed since its record, or that was
  saved from `view`. Any other old output is replaced.
"""

import os
import stat
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

from imrestore.errors import ConfigError
from imrestore.run import records
from imrestore.run.folders import file_type, identity
from imrestore.run.request import Job


def clashes(jobs: Sequence[Job], shared: Iterable[Path] = ()) -> Iterator[tuple[Job, str]]:
    """Yields each job that would write over an input or over another output, and the reason.

    `shared` are the files that all the jobs read, such as a PSF.
    """
    read = [*(path for job in jobs for path in job.inputs), *shared]
    inputs = set(map(identity, read))
    writers: dict[object, Job] = {}
    for job in jobs:
        own = {identity(path) for path in (job.input, *job.parts)}
        for path in job.outputs:
            key, kind = identity(path), file_type(path)
            in_place = path == job.output and key in own
            if kind == stat.S_IFCHR:
                continue
            if writers.get(key) is job:
                yield job, f"{path} is named for two outputs; choose different names"
            elif key in writers:
                both = f"{writers[key].name} and {job.name} would both write {path}"
                yield job, f"{both}; restore them into different folders"
            elif in_place and not job.force:
                yield job, f"{path} is an input; choose another output, or add --force"
            elif key in inputs and not in_place:
                yield job, f"{path} is an input; choose another output"
            elif kind == stat.S_IFDIR and _holds_any(path, read):
                yield job, f"{path} holds an input; choose another output"
            writers[key] = job


def _holds_any(folder: Path, paths: Iterable[Path]) -> bool:
    real = folder.resolve()
    return any(real in Path(os.path.realpath(path)).parents for path in paths)


def refuse_clashes(jobs: Sequence[Job], shared: Iterable[Path] = ()) -> None:
    for _, clash in clashes(jobs, shared):
        raise ConfigError(clash)


def is_result_of(path: Path, inputs: Collection[object]) -> bool:
    """Whether its record says that the file was made from another, which has one of these
    identities. Only that tells an earlier result from an original in a folder of inputs.
    """
    if not (record := records.read_if_sound(path)):
        return False
    names = (file.path for file in (record.input, *record.parts) if file.path)
    sources = {identity(records.folder_of(path) / name) for name in names} - {identity(path)}
    return any(source in inputs for source in sources)


def reason_to_keep(job: Job) -> str | None:
    """Returns which hand work the job would lose, in words, or None if it may write."""
    if job.force:
        return None
    for path in (path for member in job.members for path in member.outputs):
        if why := _why_kept(path, job.replaceable):
            return f"{path} is kept, as {why}"
    return None


def _why_kept(path: Path, replaceable: Collection[str]) -> str | None:
    if file_type(path) not in (stat.S_IFREG, stat.S_IFDIR):
        return None
    try:
        record = records.read(path)
    except records.Unreadable as error:
        return str(error)  # so nobody can tell whether it was edited
    if not record:
        return None
    checksum = records.checksum(path)
    if checksum != record.output.checksum:
        return "it has changed since imrestore wrote it"
    if record.saved_from_view and checksum not in replaceable:
        return "it was saved from view"
    return None
