"""One open picture: what the page is told of it, its previews, and saving it."""

import itertools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from msgspec import Meta, Struct

from imrestore.cli.view.choices import Choices
from imrestore.cli.view.display import Display
from imrestore.cli.view.preview import Preview
from imrestore.cli.view.saving import Saver
from imrestore.errors import RestoreError, collected_warnings
from imrestore.image.arrays import Array, Window
from imrestore.io.transaction import Transaction, transaction
from imrestore.run.account import account_of
from imrestore.run.chain import Chain
from imrestore.run.job import Listener

Count = Annotated[int, Meta(ge=0, le=1 << 30)]
LARGEST = 1 << 24  # pixels that one answer may have
SERVED_BY = {"compression": "denoise"}  # the switch for a plan that has none of its own
Answer = tuple[dict[str, Any], bytes]  # facts, and the RGB pixels before and after

_saves: set[Transaction] = set()  # under way, or waiting for their turn


class Stale(Exception):
    """A later question has come."""


class Question(Struct, frozen=True):
    choices: Choices
    plane: Count = 0
    window: tuple[Count, Count, Count, Count] = (0, 0, 1, 1)  # left, top, right and bottom
    step: Annotated[int, Meta(ge=1, le=4096)] = 1
    levels: tuple[float, float] = (0, 1)  # that are shown as black and white


class Session(Listener):
    # All pictures share these, so that leafing through a folder piles up no work.
    _working: ClassVar = threading.Lock()
    _tickets: ClassVar = itertools.count(1)
    _latest: ClassVar[int] = 0  # the ticket of the question that is still wanted
    status: ClassVar[tuple[float, str]] = (0, "")

    def __init__(self, path: Path, force: bool = False, saver: Saver | None = None) -> None:
        self.path = path.absolute() if str(path).startswith("-") else path  # for the command
        self._display = Display(self.path)
        self._preview = Preview(self._display.inputs)
        self._is_stack = self._display.planes > 1
        self.saver = saver or Saver(self.path, force)
        self._last: tuple[Any, tuple[Array, Array]] | None = None

    def progress(self, done: float, stage: str) -> None:
        Session.status = done, stage.capitalize()

    @contextmanager
    def _turn(self) -> Iterator[list[str]]:
        """One piece of work runs at a time. It gives the warnings."""
        with self._working, collected_warnings() as warnings, np.errstate(all="ignore"):
            try:
                yield warnings
            finally:
                Session.status = 0, ""

    def picture(self, result: Display | None = None) -> dict[str, Any]:
        """Returns what the page needs to lay itself out, with any stored result."""
        shots = [self._display.inputs.shots(plane)[0] for plane in range(self._display.planes)]
        return {
            "sizes": [shot.shape[:0:-1] for shot in shots],
            "orientation": self._display.orientation,
            "levels": self._display.levels(),
            "units": shots[0].units,
            "zoom": self._display.zoom_of(result, 0) if result else 1,
        }

    def stored(self, question: Question, result: Display | None = None) -> Answer:
        """Shows the picture beside a result's file, or beside itself. It waits for no preview."""
        Session._latest = next(self._tickets)
        result = result or self._display
        plane = self._checked(question.plane)
        window = self._window(question, self._display.zoom_of(result, plane))
        with np.errstate(all="ignore"):
            shown = self._display.beside(result, plane, window, question.step, question.levels)
        return {"size": shown[0].shape[1::-1]}, b"".join(image.tobytes() for image in shown)

    def preview(self, question: Question) -> Answer:
        """Shows the picture beside what the choices make of it, and tells how to repeat that."""
        choices = question.choices
        if not choices.steps:
            return self.stored(question)
        Session._latest = ticket = next(self._tickets)

        def progress(done: float, stage: str) -> None:
            if self._latest != ticket:
                raise Stale
            self.progress(done, stage)

        plane = self._checked(question.plane)
        window = self._window(question, choices.factor if "upscale" in choices.steps else 1)
        with self._turn() as warnings:
            progress(0, "restoring")
            key = choices, plane, window, question.step
            if not self._last or self._last[0] != key:
                self._last = key, self._preview.pictures(*key, progress)
            shown = [self._display.rgb(image, question.levels) for image in self._last[1]]
            chains = [stage.chain for stage, _ in self._preview.stages(choices, plane, progress)]
        mask = self.saver.mask(self._is_stack)
        facts = _described(chains) | {
            "size": shown[0].shape[1::-1],
            "warnings": warnings,
            "command": choices.command(self.path, self._is_stack, mask, self.saver.output),
            "config": choices.config(),
        }
        return facts, b"".join(image.tobytes() for image in shown)

    def _checked(self, plane: int) -> int:
        if plane >= self._display.planes:
            raise RestoreError(f"there is no plane {plane}")
        return plane

    def _window(self, question: Question, zoom: float) -> Window:
        left, top, right, bottom = question.window
        height, width = self._display.pixels(question.plane).shape[1:]
        if not (top < bottom <= height and left < right <= width):
            raise RestoreError("the window lies outside the picture")
        if (bottom - top) * (right - left) * (zoom / question.step) ** 2 > LARGEST:
            raise RestoreError("the window is too large; zoom in")
        return slice(top, bottom), slice(left, right)

    def save(self, question: Question) -> dict[str, Any]:
        """Runs the command that the page shows."""
        choices = question.choices
        request = choices.request(self._is_stack, self.saver.mask(self._is_stack))
        plane = self._checked(question.plane)
        with saving(), self._turn():
            outcome = self.saver.save(request, self._masks(choices, plane), self)
        return {"output": str(outcome.job.output), "warnings": outcome.warnings}

    def _masks(self, choices: Choices, plane: int) -> list[Array]:
        """Strokes are the same on every plane, but each has dust of its own."""
        if not choices.has_mask:
            return []
        planes = range(self._display.planes) if choices.dust.on else [plane]
        return [self._preview.mask(choices, each, self.progress) for each in planes]


@contextmanager
def saving() -> Iterator[None]:
    """A transaction that `abandon_saves` can take back."""
    with transaction() as writing:
        _saves.add(writing)
        try:
            yield
        finally:
            _saves.discard(writing)


def abandon_saves() -> bool:
    """Takes back what is half saved, and returns whether there was any such."""
    saves = list(_saves)
    for save in saves:
        save.end()
    return not all(save.committed for save in saves)


def _described(chains: list[Chain]) -> dict[str, Any]:
    plans = [plan for chain in chains for plan in chain.plans]
    psfs = (chain.minimisation.psf for chain in chains if chain.minimisation)
    psf = next((psf for psf in psfs if psf is not None and psf.ndim == 2 and psf.size > 1), None)
    return {
        "summary": account_of([chain.findings for chain in chains]).summary,
        "steps": [SERVED_BY.get(plan.name, plan.name) for plan in plans if plan.action],
        "psf": None if psf is None else np.rint(255 * (psf.clip(0) / psf.max()) ** 0.7).tolist(),
    }
