"""Finds what the user left out of a scan's geometry, and whether the data fit that geometry."""

from dataclasses import replace

import numpy as np

from imrestore.image.arrays import Array
from imrestore.steps.ct import sinogram
from imrestore.steps.ct.axis import rotation_axis
from imrestore.steps.ct.geometry import Geometry
from imrestore.steps.ct.mirroring import ends_where_it_began, is_full_turn
from imrestore.steps.ct.sketch import QUICK, THOROUGH, UNEXPLAINED, Sketch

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
        if misfit > SLIGHT and sketch.misfit(over(other_span)) < FAR_BETTER * misfit:
            span = other_span
            found = over(span)
    if ends_where_it_began(views, span == 360, found.axis):
        return over(span, endpoint=True)
    return found


def objection(geometry: Geometry, views: Array, may_be_counts: bool, signed: bool) -> str | None:
    """Returns why the views are no sinogram of this geometry, and the way out. None if they are."""
    if may_be_counts and sinogram.looks_like_transmission(views):
        return (
            "it looks like counts or a picture, not line integrals; give the counts with no object "
            "as --flat FILE or --flat NUMBER"
        )
    sketch = Sketch.of(views, signed)
    if sketch.is_blank:
        return "it shows no object, only a level with noise on it; give a sinogram"
    for steps in (QUICK, THOROUGH):
        misfit = sketch.misfit(geometry, steps)
        if misfit <= SLIGHT:
            return None
    remedy = _better_geometry(sketch, geometry, FAR_BETTER * min(misfit, UNEXPLAINED))
    if not remedy and misfit <= UNEXPLAINED:
        return None
    remedy = remedy or (
        "give a sinogram with one projection in each column, its --angles, and --flat for counts"
    )
    return f"any slice would leave {misfit:.0%} of the data unexplained; {remedy}"


def _better_geometry(sketch: Sketch, geometry: Geometry, enough: float) -> str | None:
    """Returns the option under which the misfit is least, if that is below `enough`."""
    count = len(geometry.angles)
    centred = sketch.with_own_axis(geometry)
    rivals = {f"the axis seems to be near cell {centred.axis:.0f}, so give --center": centred}
    for span in SPANS:
        even = replace(geometry, angles=np.linspace(0, span, count, endpoint=False))
        advice = f"the views seem to span about {span} degrees, so give --angles START:STOP:{count}"
        rivals[advice] = sketch.with_own_axis(even)
    best = min(rivals, key=lambda advice: sketch.misfit(rivals[advice]))
    return best if sketch.misfit(rivals[best], THOROUGH) < enough else None
