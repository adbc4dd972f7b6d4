"""Finds the blur of a picture from the picture alone: whether it has one, where, and which."""

from typing import NamedTuple

from imrestore.blur import parts
from imrestore.blur.captions import captions_in, confirmed
from imrestore.blur.extent import Extent, SharpnessMap
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.scoring import Hypothesis
from imrestore.blur.search import searched
from imrestore.blur.trial import START_GAMMA
from imrestore.image.arrays import Array

SMALLEST = 40  # pixels a side, of a picture whose blur can be estimated


class Estimate(NamedTuple):
    extent: Extent
    best: Hypothesis | None = None  # the blur to undo or, if there is none, what came closest
    sharp_pixels: Array | None = None  # of the overview, which are not to be deblurred
    cells: parts.Cells = ()  # if the blur varies over the picture


def estimate(pyramid: Pyramid, widest: int, shape: str, marked: bool) -> Estimate:
    """Estimates a blur of this `shape`, or with "auto" of any, up to `widest` pixels across.

    If the user has `marked` the area as blurred, or named a shape, any gain passes the bar.
    """
    look = SharpnessMap.of(pyramid)
    trusted = marked or shape != "auto"
    if not look.has_detail or (look.is_sharp and not marked):
        return Estimate(look.extent)

    def passes(best: Hypothesis) -> bool:
        return best.gain > 0 and (trusted or best.score > 0)

    captions = captions_in(pyramid.overview)
    pyramid = pyramid.with_gamma(START_GAMMA)
    scene = pyramid.masking(captions)
    sharpness = 0 if marked else look.sharpness
    finalists = searched(scene, widest, shape, sharpness)
    best = finalists[0]
    cells: parts.Cells = ()
    if shape == "auto" and (passes(best) or look.extent is Extent.UNEXPLAINED):
        best, cells = parts.cell_by_cell(scene, widest, best)
    if shape == "auto":
        streak = parts.between_lights(pyramid, widest, sharpness, best)
        if streak and passes(streak) and streak.score > best.score:
            return Estimate(Extent.WHOLE, streak)  # its streaks would pass for captions
    if passes(best):
        sharp_pixels = confirmed(captions, pyramid, best) if pyramid.reduction > 1 else captions
        return Estimate(Extent.WHOLE, best, sharp_pixels, cells)
    if look.has_soft_middle and not marked:
        subject = parts.of_subject(scene, widest, shape, look)
        if subject and passes(subject):
            return Estimate(Extent.SUBJECT, subject, captions | parts.background(scene, subject))
    is_slight = max(finalists, key=lambda each: each.gain).candidate.is_slight
    traced_a_point = any(not f.candidate.name and f.candidate.is_slight for f in finalists)
    if look.extent is Extent.UNEXPLAINED and (is_slight or traced_a_point):
        return Estimate(Extent.NONE)  # as noise makes a sharp picture look soft
    # A user can give only a named shape, so one of those is the more useful to report.
    closest = next((each for each in finalists if each.candidate.name), best)
    return Estimate(Extent.UNEXPLAINED if trusted else look.extent, closest)
