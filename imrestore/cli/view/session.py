"""One open picture: what the page is told of it, its previews, and saving it."""

import itertools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct

from imrestore.cli.view.choices import SWITCHES, Choices
from imrestore.cli.view.preview import Preview
from imrestore.cli.view.saving import Saver
from imrestore.config import Settings
from imrestore.errors import RestoreError, collected_warnings
from imrestore.image.arrays import Array, thinned
from imrestore.image.sampling import blocks
from imrestore.io import development
from imrestore.io.transaction import Transaction, transaction
from imrestore.run.chain import Chain, planned
from imrestore.run.inputs import Inputs
from imrestore.run.job import Listener
from imrestore.run.memory import Budget
from imrestore.run.request import Job, Request
from imrestore.run.stages import FIX, Stage

Count = Annotated[int, Meta(ge=0, le=1 << 30)]
LARGEST = 1 << 24  # pixels that one answer may have
SERVED_BY = {"compression": "denoise"}  # the switch for a plan that has none of its own


class Stale(Exception):
    """A later question has come."""


class Question(Struct, frozen=True):
    choices: Choices
    plane: Count = 0
    window: tuple[Count, Count, Count, Count] = (0, 0, 1, 1)  # left, top, right and bottom
    step: Annotated[int, Meta(ge=1, le=4096)] = 1
    levels: tuple[float, float] = (0, 1)  # that are shown as black and white


class Session(Listener):
    def __init__(self, path: Path, force: bool = False) -> None:
        self.path = path.absolute() if str(path).startswith("-") else path  # for the command
        self._saves: set[Transaction] = set()  # under way, or waiting for their turn
        request = Request(FIX, (Stage(FIX, Settings()),), slices=True)
        self._inputs = Inputs(request, Job(str(path), self.path, self.path), Budget(None))
        self._preview = Preview(self._inputs)
        self._is_stack = len(self._inputs.frames) > 1
        self._saver = Saver(self.path, self._is_stack, force)
        self._working = threading.Lock()
        self._tickets = itertools.count(1)
        self._latest = 0  # the ticket of the question that is still wanted
        self._last: tuple[Any, tuple[Array, Array]] | None = None
        self.status: tuple[float, str] = (0, "")

    def progress(self, done: float, stage: str) -> None:
        self.status = done, stage.capitalize()

    @contextmanager
    def _turn(self) -> Iterator[list[str]]:
        """One piece of work runs at a time. It gives the warnings."""
        with self._working, collected_warnings() as warnings, np.errstate(all="ignore"):
            try:
                yield warnings
            finally:
                self.status = 0, ""

    def picture(self) -> dict[str, Any]:
        """Returns what the page needs to lay itself out."""
        shots = [self._inputs.shots(plane)[0] for plane in range(len(self._inputs.frames))]
        values = thinned(blocks(shots[len(shots) // 2].pixels))
        values = values[np.isfinite(values)] if np.isfinite(values).any() else np.array([0, 1])
        deep = self._inputs.picture.pixels.dtype.itemsize > 1 and not self._is_raw
        return {
            "name": self.path.name,
            "switches": SWITCHES,
            "sizes": [shot.shape[:0:-1] for shot in shots],
            "levels": np.quantile(values, [0.001, 0.999]).tolist() if deep else None,
            "units": shots[0].units,
        }

    @property
    def _is_raw(self) -> bool:
        return bool((sensor := self._inputs.picture.sensor) and sensor.balance)

    def findings(self, plane: int) -> dict[str, Any]:
        """Returns what `fix` finds, and which steps it would take."""
        with self._turn() as warnings:
            self.progress(0, "looking at the picture")
            stage = self._inputs.stages[0]
            chain = planned(stage.step(), self._inputs.shots(self._checked(plane)))
        return {
            **_described([chain]),
            "steps": [SERVED_BY.get(p.name, p.name) for p in chain.plans if p.action],
            "warnings": warnings,
        }

    def preview(self, question: Question) -> tuple[dict[str, Any], bytes]:
        """Returns what was found and how to repeat it, and the RGB pixels before and after."""
        self._latest = ticket = next(self._tickets)

        def progress(done: float, stage: str) -> None:
            if self._latest != ticket:
                raise Stale
            self.progress(done, stage)

        choices, plane, step = question.choices, self._checked(question.plane), question.step
        (left, top, right, bottom), size = question.window, self._inputs.frames[plane].shape[1:]
        zoom = choices.factor if choices.upscale.on else 1
        if not (top < bottom <= size[0] and left < right <= size[1]):
            raise RestoreError("the window lies outside the picture")
        if (bottom - top) * (right - left) * (zoom / step) ** 2 > LARGEST:
            raise RestoreError("the window is too large; zoom in")
        with self._turn() as warnings:
            progress(0, "restoring")
            key = choices, plane, (slice(top, bottom), slice(left, right)), step
            if not self._last or self._last[0] != key:
                self._last = key, self._preview.pictures(*key, progress)
            shown = [self._shown(image, question.levels) for image in self._last[1]]
            chains = [stage.chain for stage, _ in self._preview.stages(choices, plane, progress)]
        facts = {**_described(chains), "size": shown[0].shape[1::-1], "warnings": warnings}
        if choices.steps:
            facts["command"] = choices.command(self.path, self._is_stack, self._saver.mask)
            facts["config"] = choices.config()
        return facts, b"".join(image.tobytes() for image in shown)

    def _checked(self, plane: int) -> int:
        if plane >= len(self._inputs.frames):
            raise RestoreError(f"there is no plane {plane}")
        return plane

    def _shown(self, image: Array, levels: tuple[float, float]) -> Array:
        picture, (black, white) = self._inputs.picture, levels
        if self._is_raw:
            image = development.developed(image, picture)
        elif picture.cmyk:
            image = (1 - image[:3]) * (1 - image[3])
        image = image if len(image) == 3 else image.mean(axis=0, keepdims=True)
        image = np.nan_to_num((image - black) * (255 / (white - black or 1)), copy=False)
        rgb = np.broadcast_to(np.rint(image.clip(0, 255)).astype("u1"), (3, *image.shape[1:]))
        return np.moveaxis(rgb, 0, -1)

    def save(self, question: Question) -> dict[str, Any]:
        """Runs the command that the page shows."""
        if not (choices := question.choices).steps:
            raise RestoreError("no step is on, so there is nothing to save; switch one on")
        plane = self._checked(question.plane)
        with transaction() as writing:
            self._saves.add(writing)
            try:
                with self._turn():
                    request = choices.request(self._is_stack, self._saver.mask)
                    outcome = self._saver.save(request, self._masks(choices, plane), self)
            finally:
                self._saves.discard(writing)
        return {"output": str(outcome.job.output), "warnings": outcome.warnings}

    def _masks(self, choices: Choices, plane: int) -> list[Array]:
        """Strokes are the same on every plane, but each has dust of its own."""
        if not choices.has_mask:
            return []
        planes = range(len(self._inputs.frames)) if choices.dust.on else [plane]
        return [self._preview.mask(choices, each, self.progress) for each in planes]

    def abandon_saves(self) -> bool:
        """Takes back what is half saved, and returns whether there was any such."""
        saves = list(self._saves)
        for save in saves:
            save.end()
        return not all(save.committed for save in saves)


def _described(chains: list[Chain]) -> dict[str, Any]:
    phrases = (phrase for chain in chains for plan in chain.plans for phrase in plan.found)
    psfs = (chain.minimisation.psf for chain in chains if chain.minimisation)
    psf = next((psf for psf in psfs if psf is not None and psf.ndim == 2 and psf.size > 1), None)
    return {
        # Advice on flags is for the command line.
        "found": list(dict.fromkeys(phrase.partition(";")[0] for phrase in phrases)),
        "psf": None if psf is None else np.rint(255 * (psf.clip(0) / psf.max()) ** 0.7).tolist(),
    }
