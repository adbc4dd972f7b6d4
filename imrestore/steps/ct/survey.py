"""Finds what the user left out of a scan's geometry, and whether the data fit that geometry."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imrestore import threads
from imrestore.image.arrays import Array
from imrestore.steps.ct import sinogram
from imrestore.steps.ct.axis import rotation_axis
from imrestore.steps.ct.geometry import Geometry
from imrestore.steps.ct.mirroring import ends_where_it_began, is_full_turn
from imrestore.steps.ct.sketch import THOROUGH, UNEXPLAINED, Sketch

SPANS = (45, 60, 90, 120, 140, 160, 180, 200, 220, 245, 270, 300, 330, 360, 450, 540, 720)
SLIGHT = 0.01  # a misfit that is not worth a search for other angles
FAR_BETTER = 0.4  # times the misfit, below which other angles are believed


def with_axis(geometry: Geometry, views: Array) -> Geometry:
    """Returns the geometry with the axis that the views show, unless it has one."""
    if geometry.centre is not None:
        return geometry
    centre = rotation_axis(views, geometry.angles)
    return replace(geometry, centre=None if centre is None else round(centre, 2))


def with_even_angles(geometry: Geometry, views: Array, closely: bool) -> Geometry:
    """Returns the geometry with its axis, and with views evenly over half a turn or a whole one.

    Looked at `closely`, the data may overrule the first guess, or show that both ends were taken.
    """

    def over(span: float, endpoint: bool = False) -> Geometry:
        angles = np.linspace(0, span, views.shape[1], endpoint=endpoint)
        return with_axis(replace(geometry, angles=angles), views)

    span = 360 if geometry.distance or is_full_turn(views) else 180
    found = over(span)
    if not closely:
        return found
    if not geometry.distance:
        sketch = Sketch.of(views)
        misfit = sketch.misfit(found)
        other_span = 180 if span == 360 else 360
        other = sketch.with_own_axis(replace(geometry, angles=found.angles * other_span / span))
        if misfit > SLIGHT and sketch.misfit(other) < FAR_BETTER * misfit:
            span = other_span
            found = over(span)
    if ends_where_it_began(views, span == 360, found.axis):
        return over(span, endpoint=True)
    return found


class Objection(NamedTuple):
    reason: str  # with the way out
    slight: bool = False  # the axis is a little off, and that is all


def objection(
    geometry: Geometry, views: Array, may_be_counts: bool, signed: bool
) -> Objection | None:
    """Returns why the views are no sinogram of this geometry, or None if they are one."""
    if may_be_counts and sinogram.looks_like_transmission(views):
        return Objection(
            "it looks like counts or a picture, not line integrals; give the counts with no object "
            "as --flat FILE or --flat NUMBER"
        )
    sketch = Sketch.of(views, signed)
    if sketch.is_blank:
        return Objection("it shows no object, only a level with noise on it; give a sinogram")
    quick_misfit = sketch.misfit(geometry)
    if quick_misfit <= SLIGHT or (misfit := sketch.misfit(geometry, THOROUGH)) <= SLIGHT:
        return None
    cause = f"any slice would leave {misfit:.0%} of the data unexplained"

    def is_far_better(rival: Geometry) -> bool:
        enough = FAR_BETTER * min(misfit, UNEXPLAINED)
        return sketch.misfit(rival) < quick_misfit and sketch.misfit(rival, THOROUGH) < enough

    centred = sketch.with_own_axis(geometry)
    if is_far_better(centred):
        advice = f"the axis seems to be near cell {centred.axis:.0f}, so give that as --center"
        return Objection(f"{cause}; {advice}", slight=misfit <= UNEXPLAINED)
    rivals = [sketch.with_own_axis(_spanning(geometry, span)) for span in SPANS]
    best = int(np.argmin(threads.each(sketch.misfit, rivals)))
    span = SPANS[best]
    if is_far_better(rivals[best]):
        option = f"--angles START:STOP:{len(geometry.angles)}"
        return Objection(f"{cause}; the views seem to span about {span} degrees, so give {option}")
    if misfit <= UNEXPLAINED:
        return None
    return Objection(
        f"{cause}; give a sinogram with one projection in each column, its --angles, and --flat "
        "for counts"
    )


def _spanning(geometry: Geometry, span: float) -> Geometry:
    return replace(geometry, angles=np.linspace(0, span, len(geometry.angles), endpoint=False))
