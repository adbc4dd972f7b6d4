"""Gives each run of an experiment its input files, and names its pictures."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from imrestore.errors import ConfigError
from imrestore.image.arrays import Array
from imrestore.io import formats
from imrestore.priors import is_network
from imrestore.run.experiments import sources
from imrestore.run.experiments.folder import Folder
from imrestore.run.experiments.grid import Run
from imrestore.run.experiments.spec import Spec
from imrestore.run.folders import Search, is_folder
from imrestore.run.request import Job
from imrestore.steps.base import Input


@dataclass(frozen=True)
class Task:
    """A run with its files."""

    run: Run
    job: Job  # whose output is the restored picture

    @property
    def preview(self) -> Path:
        return self.job.output.with_suffix(".png")

    @property
    def outputs(self) -> list[Path]:
        return [*self.job.outputs, self.preview]

    @property
    def inputs(self) -> list[Path]:
        request = self.run.request
        priors = (stage.settings.model.prior for stage in request.stages)
        return [*self.job.inputs, *request.files, *(Path(p) for p in priors if is_network(p))]


class Tasks:
    """Runs with their files. It reads and prepares the pictures, but writes nothing."""

    def __init__(self, spec: Spec, runs: list[Run], folder: Folder) -> None:
        self._spec, self._folder = spec, folder
        self.made: dict[Path, Array] = {}  # the inputs that we write ourselves
        self._pixels = cache(sources.prepared)
        self.all = [Task(run, self._job(run)) for run in runs]

    def _job(self, run: Run) -> Job:
        image, folder = run.image, self._folder
        source = Path(image.file or "")
        stem = formats.split_name(Path(image.name))[0] or image.name
        if not sources.is_used_as_it_is(image):
            source = folder.picture(image, [stem], ".input.tif").absolute()
            self.made[source] = self._pixels(image)
        companions = []
        for role in ("maps", "mask"):
            given = getattr(run.case, role)
            if given and os.path.lexists(given):
                companions.append((role, _matching(Path(given), stem)))
            elif given and run.request.input is Input.PICTURE_WITH_HOLES:
                companions.append((role, self._made_mask(run, stem, given)))
            elif given:
                raise ConfigError(f"{role} {given}: no such file; check the path")
        reference = None
        if self._spec.reference:
            reference = _matching(Path(self._spec.reference), stem)
        for path in (reference, *dict(companions).values()):
            if path and path not in self.made and not path.exists():
                raise ConfigError(f"{path}: no such file; check the path")

        degraded = None
        if run.request.simulate:
            suffix = formats.FOR_ARRAYS if run.request.input is Input.KSPACE else ".tif"
            words = [stem, *list(run.data.values())[1:]]
            degraded = folder.picture(("data", repr(run.data)), words, f".degraded{suffix}")
        words = [stem, *list(run.labels.values())[1:]]
        parts: tuple[Path, ...] = ()
        if run.request.input is Input.BURST:
            parts = tuple(Search(False, []).images(source)) if is_folder(source) else (source,)
        return Job(
            image.name,
            parts[0] if parts else source,
            folder.picture(repr(run.labels), words, ".tif"),
            degraded=degraded,
            reference=reference,
            companions=tuple(companions),
            parts=parts,
        )

    def _made_mask(self, run: Run, stem: str, text: str) -> Path:
        holes, image = sources.Holes.parsed(text), run.image
        seed = run.request.settings.degradation.seed
        path = self._folder.picture(
            (image, holes, seed), [stem, text, seed], ".mask.png"
        ).absolute()
        self.made[path] = holes.drawn(self._pixels(image).shape[-2:], seed)[None].astype("f")
        return path


def _matching(given: Path, stem: str) -> Path:
    """Returns the file itself or, in a folder, the picture with this name."""
    if not is_folder(given):
        return given
    pictures = (path for path in sorted(given.iterdir()) if formats.named(path))
    return next((path for path in pictures if formats.split_name(path)[0] == stem), given / stem)
