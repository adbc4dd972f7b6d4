"""Saves a result from the page, together with the mask that was painted for it."""

from dataclasses import replace
from pathlib import Path

from imrestore.errors import RestoreError
from imrestore.image.arrays import Array
from imrestore.io import disk, formats
from imrestore.io.transaction import transaction
from imrestore.run import naming, overwriting, records, side_files
from imrestore.run.job import Listener, Outcome, run_job
from imrestore.run.recording import Recorder
from imrestore.run.request import Job, Request


class Saver:
    """A save may replace an earlier one of this same saver, but no other hand work."""

    def __init__(self, path: Path, is_stack: bool, force: bool) -> None:
        self._path = path
        self._force = force
        self._saved: set[str] = set()  # the checksums
        suffix = ".tif" if is_stack else ".png"
        self.mask = path.with_name(f"{formats.split_name(path)[0]}.restored.mask{suffix}")

    def save(self, request: Request, masks: list[Array], listener: Listener) -> Outcome:
        """There is no mask, one for all planes, or one for each. The request names their file."""
        job = self._job(request)
        whole = replace(job, mask=self.mask if masks else None)
        self._check(replace(whole, companions=()))
        with transaction() as writing:
            disk.keep_as_private_as(self._path)
            if masks:
                side_files.write_mask(self.mask, masks)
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
        if kept := overwriting.reason_to_keep(job):
            raise RestoreError(f"{kept}; rename it and save again, or start view with --force")
