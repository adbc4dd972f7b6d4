"""Line charts, with their axes and legends."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from imrestore.files.records.canvas import HEADING, Box, Canvas, shortened, text_width
from imrestore.images.arrays import Array

COLOURS = "#1f77b4 #ff7f0e #2ca02c #d62728 #9467bd #8c564b #e377c2 #7f7f7f #bcbd22 #17becf"
GRID = "#e8e8e8"
LARGEST = 1e300  # past which a value is left out, since the length of its axis could overflow
MOST_TICKS = 8
MOST_DOTS = 100  # on a curve, past which they would only thicken it
LEGEND_ROW, LEGEND_SAMPLE, LEGEND_NAME = 18, 32, 380


class Axis(NamedTuple):
    """The range of values that an axis spans, and the label of each of its ticks."""

    low: float
    high: float
    ticks: dict[float, str]

    def placed(self, values: Array, start: float, end: float) -> Array:
        """Returns the positions of the values on an axis that is drawn from `start` to `end`."""
        return start + (end - start) * ((values - self.low) / (self.high - self.low))


def linear_axis(values: Array, whole: bool = False) -> Axis:
    """Returns an axis with ticks at round numbers, which are integers if `whole`."""
    low, high = _extremes(values)
    if high - low <= max(1e-12 * abs(high), 1 / LARGEST):
        half = 1 if whole or abs(high) < 1 / LARGEST else abs(high) / 20
        low, high = low - half, high + half
    low, high = low - (high - low) / 25, high + (high - low) / 25
    least = max((high - low) / MOST_TICKS, int(whole))
    power = math.floor(math.log10(least))
    step = next(n * 10.0**power for n in (1, 2, 5, 10) if n * 10.0**power >= least)
    ticks = [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    # Each label has the digits that tell it from its neighbours, and no more.
    last, first = (math.floor(math.log10(n) + 1e-9) for n in (step, max(map(abs, ticks)) or step))
    form = f".{max(-last, 0)}f" if -4 <= first < 7 else f".{first - last}e"
    return Axis(low, high, {tick: format(tick, form) if tick else "0" for tick in ticks})


def log_axis(exponents: Array) -> Axis:
    """Returns an axis with ticks at powers of ten, for values given by their logarithms."""
    low, high = _extremes(exponents)
    first, last = round(low), round(high)
    first, last = (first - 1, last + 1) if first == last else (first, last)
    low, high = min(low, first), max(high, last)
    step, margin = math.ceil((last - first) / MOST_TICKS), (high - low) / 40
    ticks = {float(n): f"1e{n}" if n else "1" for n in range(first, last + 1) if n % step == 0}
    return Axis(low - margin, high + margin, ticks)


def label_width(*axes: Axis) -> float:
    """Returns the room that the ticks of these axes need to the left of a chart."""
    return 14 + max(text_width(label) for axis in axes for label in axis.ticks.values())


def draw_axes(canvas: Canvas, box: Box, x: Axis, y: Axis, x_label: str = "") -> None:
    """Draws a frame on the box, with a grid inside it and the labels outside."""
    for value, label in x.ticks.items():
        at = float(x.placed(np.array(value), box.left, box.right))
        canvas.line(np.array([(at, box.top), (at, box.bottom)]), GRID)
        canvas.line(np.array([(at, box.bottom), (at, box.bottom + 5)]), "black")
        canvas.text((at, box.bottom + 15), label)
    for value, label in y.ticks.items():
        at = float(y.placed(np.array(value), box.bottom, box.top))
        canvas.line(np.array([(box.left, at), (box.right, at)]), GRID)
        canvas.line(np.array([(box.left - 5, at), (box.left, at)]), "black")
        canvas.text((box.left - 8, at), label, "rm")
    canvas.text((box.centre[0], box.bottom + 34), x_label)
    canvas.frame(box)


def draw_curve(
    canvas: Canvas, box: Box, x: Axis, y: Axis, values: Array, number: int = 0, dots: bool = False
) -> None:
    """Draws an array of (x, y) values in the style that has this number in the legend."""
    values = np.where(abs(values) < LARGEST, values, np.nan)
    across, down = values.T
    points = np.c_[x.placed(across, box.left, box.right), y.placed(down, box.bottom, box.top)]
    colour, dashed = _style(number)
    canvas.line(points, colour, 2, dashed)
    drawn = points[np.isfinite(points).all(axis=1)]
    too_short_to_see = len(drawn) and (len(drawn) == 1 or np.ptp(drawn, axis=0).max() < 4)
    if too_short_to_see or (dots and len(drawn) <= MOST_DOTS):
        canvas.dots(drawn, colour)


def draw_heading(canvas: Canvas, box: Box, text: str) -> None:
    canvas.text((box.centre[0], box.top - 14), text, size=HEADING)


def legend_size(names: Sequence[str]) -> tuple[int, int]:
    widest = min(max(map(text_width, names), default=0), LEGEND_NAME)
    return math.ceil(LEGEND_SAMPLE + 16 + widest), LEGEND_ROW * len(names)


def draw_legend(canvas: Canvas, left: float, top: float, names: Sequence[str]) -> None:
    for number, name in enumerate(names):
        y, (colour, dashed) = top + LEGEND_ROW * (number + 0.5), _style(number)
        canvas.line(np.array([(left, y), (left + LEGEND_SAMPLE, y)]), colour, 2, dashed)
        canvas.text((left + LEGEND_SAMPLE + 8, y), shortened(name, LEGEND_NAME), "lm")


def _style(number: int) -> tuple[str, bool]:
    """Returns a curve's colour, and whether it is dashed."""
    colours = COLOURS.split()
    return colours[number % len(colours)], number >= len(colours)


def _extremes(values: Array) -> tuple[float, float]:
    shown = values[abs(values) < LARGEST]
    return (float(shown.min()), float(shown.max())) if shown.size else (0, 1)
