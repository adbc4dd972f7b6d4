"""Writes one picture's result: from the page's settings, or as a copy of the original."""

import shutil
import tempfile
import weakref
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from imrestore.cli.view.choices import request_for
from imrestore.cli.view.listing import KEPT
from imrestore.errors import RestoreError
from imrestore.image.arrays import Array
from imrestore.io import disk, formats
from imrestore.io.transaction import transaction
from imrestore.run import naming, overwriting, records, side_files
from imrestore.run.job import Listener, Outcome, run_job
from imrestore.run.recording import Recorder
from imrestore.run.request import Job, Request


class Saver:
    """A save may replace an earlier one of this saver, but no other hand work.

    The savers of a folder share `unpainted`: the checksums of what this `view` has written with no
    brush. Only the picture's own Save replaces what was painted.
    """

    def __init__(
        self,
        original: Path,
        force: bool,
        output: Path | None = None,
        unpainted: set[str] | None = None,
    ) -> None:
        self.output = output  # None: the usual name, beside the input
        self.original = original
        self._force = force
        self._unpainted = set() if unpainted is None else unpainted
        self._painted: set[str] = set()

    def mask(self, is_stack: bool) -> Path:
        """NAME.restored.mask.png or, beside a result with another name, NAME.EXT.mask.png."""
        suffix = ".mask.tif" if is_stack else ".mask.png"
        usual = self.original.with_name(f"{formats.split_name(self.original)[0]}.restored")
        if self.output and self.output.with_name(formats.split_name(self.output)[0]) != usual:
            return Path(f"{self.output}{suffix}")
        mask = Path(f"{usual}{suffix}")
        record = records.read_if_sound(mask)
        if record and record.input.path != self.original.name:  # as a.jpg finds that of a.png
            return Path(f"{self.original}.restored{suffix}")
        return mask

    def job(self, request: Request) -> Job:
        places = naming.Places(output=str(self.output or ""), force=self._force)
        job = naming.lone_job(str(self.original), places, request)
        return replace(job, replaceable=frozenset(self._unpainted), saved_from_view=True)

    def save(self, request: Request, masks: list[Array], listener: Listener) -> Outcome:
        """There is no mask, one for all planes, or one for each. The request names their file."""
        job = self.job(request)
        job = replace(job, replaceable=job.replaceable | self._painted)
        return self._write(request, job, masks, listener, {})

    def keep_original(self) -> None:
        """Makes the result a copy of the original, in the result's format if that is another."""
        # With no iterations, a step gives its input back exactly. This one measures nothing.
        request = request_for({"steps": ["unfade"], "max_iter": 0}, {}, slices=True)
        self._write(request, self.job(request), [], Listener(), KEPT._asdict())

    def _write(
        self,
        request: Request,
        job: Job,
        masks: list[Array],
        listener: Listener,
        account: Mapping[str, Any],
    ) -> Outcome:
        mask = dict(request.companions).get("mask")
        whole = replace(job, mask=mask)
        refuse_losses(replace(whole, companions=()))
        with transaction() as writing:
            disk.keep_as_private_as(self.original)
            if mask:
                side_files.write_mask(mask, masks)
            recorder = Recorder(request, whole)
            # The mask has no name of its own until the result has.
            companions = tuple((role, writing.latest(path)) for role, path in job.companions)
            unrecorded = replace(job, companions=companions, recorded=False)
            outcome = run_job(request, unrecorded, listener=listener)
            if outcome.error:
                raise RestoreError(outcome.error)
            recorder.write(outcome.facts | dict(account))
            written = [records.checksum(writing.latest(path)) for path in whole.pictures.values()]
            writing.commit()
        (self._painted if mask else self._unpainted).update(filter(None, written))
        return outcome


def refuse_losses(job: Job) -> None:
    """Even --force replaces no original, since the page never asks for that."""
    for path in job.outputs:
        if path.is_symlink():  # the user never named it
            raise RestoreError(f"{path.name} leads to another file; remove it")
    overwriting.refuse_clashes([replace(job, force=False)])
    if kept := overwriting.reason_to_keep(job):
        raise RestoreError(f"{kept}; rename it and try again, or start view with --force")


class Backup:
    """A result and its record, held in a file with no name for as long as they may be wanted."""

    def __init__(self, result: Path) -> None:
        self._result = result
        self._record_path = records.path_of(result)
        is_sound = records.read_if_sound(result)
        self._record = self._record_path.read_bytes() if is_sound else None
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        with result.open("rb") as file:
            shutil.copyfileobj(file, self._file)

    def put_back(self) -> None:
        with transaction() as writing:
            disk.keep_as_private_as(self._result)
            with disk.atomic(self._result) as file:
                self._file.seek(0)
                shutil.copyfileobj(self._file, file)
            if self._record:
                disk.write_sidecar(self._record_path, self._record, self._result)
            elif records.read_if_sound(self._result):
                writing.remove(self._record_path)
