"""What the page has set, and the command and the config that say the same."""

import shlex
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import yaml
from msgspec import Meta, Struct, defstruct

from imrestore import steps
from imrestore.errors import RestoreError
from imrestore.image.arrays import Array, Shape
from imrestore.run import configs
from imrestore.run.request import Request
from imrestore.run.stages import FIX, chainable, stages_for

Place = Annotated[float, Meta(ge=-1e6, le=1e7)]
# The steps in the order in which they run: fading is undone on the mended picture.
ORDER = sorted(chainable(), key=lambda name: name == "unfade")
LABELS = {name: steps.named(name).switch or name.capitalize() for name in ORDER}
# The label of each switch. Painted holes are filled along with dust.
SWITCHES = {FIX: "Mend whatever is found"} | {name: LABELS[name] for name in ("descreen", "dust")}
SWITCHES |= {"inpaint": "Fill what I paint"} | LABELS
TWO_MASKS = (
    "a painted blur cannot go with dust or holes; save with one of them, and view that result "
    "for the other"
)


class Stroke(Struct, frozen=True):
    points: Annotated[tuple[tuple[Place, Place], ...], Meta(min_length=1)]  # across, down
    radius: Annotated[float, Meta(gt=0, le=1e4)]
    erases: bool = False


class Switch(Struct, frozen=True):
    on: bool = False
    strength: Annotated[float, Meta(ge=0.1, le=10)] = 1.0
    strokes: tuple[Stroke, ...] = ()


# One field for each of the page's switches.
Switches: Any = defstruct("Switches", [(name, Switch, Switch()) for name in SWITCHES], frozen=True)


class Choices(Switches):
    """While the switch `fix` is on, it alone counts, and the run is that of the plain command."""

    scan: bool = False  # as in fix --scan
    shape: Literal["auto", "disk", "gaussian", "motion"] = "auto"
    size: Annotated[float, Meta(ge=0, le=200)] = 0.0  # of the blur. 0: it is estimated.
    angle: Annotated[float, Meta(ge=0, le=180)] = 0.0
    factor: Annotated[float, Meta(ge=1, le=8)] = 2.0
    best: bool = False

    @property
    def fills(self) -> bool:
        return not self.fix.on and self.inpaint.on and bool(self.inpaint.strokes)

    @property
    def has_mask(self) -> bool:
        """One mask serves a command: that of the holes, or else of the blur."""
        return self.fills or self._marks_a_blur

    @property
    def _marks_a_blur(self) -> bool:
        return not self.fix.on and self.deblur.on and bool(self.deblur.strokes)

    @property
    def _blur(self) -> str:
        if not self.size:
            return self.shape
        if self.shape == "auto":
            return f"auto:{max(round(self.size), 3)}"
        if self.shape == "motion":
            return f"motion:{self.size:g},{self.angle:g}"
        return f"{self.shape}:{self.size:g}"

    @property
    def steps(self) -> dict[str, dict[str, Any]]:
        """The options of each step that is on, in order."""
        if self.fix.on:
            strength = {} if self.fix.strength == 1 else {"strength": self.fix.strength}
            return {FIX: strength | ({"scan": True} if self.scan else {})}
        own: dict[str, dict[str, Any]] = {name: {} for name in ORDER}
        own["upscale"] = {"factor": self.factor if self.factor % 1 else int(self.factor)}
        if self.size or self.shape != "auto":
            own["deblur"]["blur"] = self._blur
        for name, options in own.items():
            if (strength := getattr(self, name).strength) != 1:
                options["strength"] = strength
            if (prior := steps.named(name).quick_prior) and not self.best:
                options["prior"] = prior
        chosen = (name for name in own if getattr(self, name).on or (name == "dust" and self.fills))
        return {name: own[name] for name in chosen}

    @property
    def assignments(self) -> dict[str, Any]:
        """The same for --set."""
        keys = configs.keys_of(FIX)
        return {
            keys[option] if name == FIX else f"commands.{name}.{keys[option]}": value
            for name, own in self.steps.items()
            for option, value in own.items()
        }

    @property
    def _listed(self) -> dict[str, Any]:
        """The value of --steps, unless `fix` is to choose them."""
        return {} if self.fix.on else {"steps": list(self.steps)}

    def request(self, slices: bool, mask: Path | None = None) -> Request:
        if not self.steps:
            raise RestoreError("no step is on, so there is nothing to do; switch one on")
        if self._marks_a_blur and (self.dust.on or self.fills):
            raise RestoreError(TWO_MASKS)
        request = request_for(self._listed, self.assignments, slices)
        return replace(request, companions=(("mask", mask),) if mask and self.has_mask else ())

    def command(self, path: Path, slices: bool, mask: Path, output: Path | None) -> str:
        words = ["imrestore", FIX, str(path)]
        if self._listed:
            words += ["--steps", ",".join(self.steps)]
        if len(self.steps) == 1:
            (options,) = self.steps.values()
            for key, value in options.items():
                words += [f"--{key}"] if value is True else [f"--{key}", str(value)]
        else:
            for key, value in self.assignments.items():
                words += ["--set", f"{key}={value}"]
        if self.has_mask:
            words += ["--mask", str(mask)]
        if slices:
            words.append("--slices")
        if output:
            words += ["-o", str(output)]
        return shlex.join(words)

    def config(self) -> str:
        tree: dict[str, Any] = {"version": 1, **self._listed}
        for key, value in self.assignments.items():
            *sections, name = key.split(".")
            branch = tree
            for section in sections:
                branch = branch.setdefault(section, {})
            branch[name] = value
        return yaml.safe_dump(tree, sort_keys=False, default_flow_style=None)


def request_for(options: dict[str, Any], assignments: dict[str, Any], slices: bool) -> Request:
    """Returns the request of `fix` with these options and these values for --set."""
    load = partial(configs.load, FIX, None, options, assignments, str)
    return Request(FIX, stages_for(FIX, load(), {}, load), slices=slices)


def painted(strokes: tuple[Stroke, ...], size: Shape, start: Array | None = None) -> Array:
    """Returns the mask that these strokes make of an empty one, or of one to `start` from."""
    from PIL import Image, ImageDraw

    canvas = Image.fromarray(np.zeros(size, bool) if start is None else start)
    pen = ImageDraw.Draw(canvas)
    for stroke in strokes:
        ink, points = int(not stroke.erases), [(x - 0.5, y - 0.5) for x, y in stroke.points]
        pen.line(points, ink, round(2 * stroke.radius))
        for point in points:
            pen.circle(point, stroke.radius, ink)
    return np.array(canvas)
