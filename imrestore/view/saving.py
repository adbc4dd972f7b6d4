"""Saves a result from the page, together with the mask that was painted for it."""

from dataclasses import replace
from pathlib import Path

from imrestore.errors import RestoreError
from imrestore.files import disk, formats
from imrestore.files.transaction import transaction
from imrestore.images.arrays import Array
from imrestore.jobs import naming, overwriting, records, side_files
from imrestore.jobs.recording import Recorder
from imrestore.jobs.request import Job, Request
from imrestore.jobs.run import Listener, Outcome, run_job


class Saver:
    """A save may replace an earlier one of this same saver, but no other hand work."""

    def __init__(self, path: Path, force: bool) -> None:
        self._path = path
        self._force = force
        self._saved: set[str] = set()  # the checksums
        self.mask = path.with_name(f"{formats.split_name(path)[0]}.restored.mask.png")

    def save(self, request: Request, mask: Array | None, listener: Listener) -> Outcome:
        """The request names `self.mask`, if there is one."""
        job = self._job(request)
        whole = replace(job, mask=None if mask is None else self.mask)
        self._check(replace(whole, companions=()))
        with transaction() as writing:
            disk.keep_as_private_as(self._path)
            if mask is not None:
                side_files.write_mask(self.mask, [mask])
            recorder = Recorder(request, whole, saved_from_view=True)
            # The mask has no name of its own until the result has.
            companions = tuple((role, writing.latest(path)) for role, path in job.companions)
            unrecorded = replace(job, companions=companions, recorded=False)
            outcome = run_job(request, unrecorded, listener=listener)
            if outcome.error:
                raise RestoreError(outcome.error)
            recorder.write(outcome.facts)
            written = [records.checksum(writing.latest(path)) for path in whole.pictures.values()]
            writing.commit()
        self._saved.update(filter(None, written))
        return outcome

    def _job(self, request: Request) -> Job:
        job = naming.lone_job(str(self._path), naming.Places(force=self._force), request)
        return replace(job, replaceable=frozenset(self._saved))

    def _check(self, job: Job) -> None:
        for path in job.outputs:
            if path.is_symlink():  # the user never named it
                raise RestoreError(f"{path.name} leads to another file; remove it")
        overwriting.refuse_clashes([replace(job, force=False)])
        if kept := overwriting.hand_work(job):
            raise RestoreError(f"{kept}; rename it and save again, or start view with --force")
