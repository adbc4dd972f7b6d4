"""What was found in a picture and done to it, in words for someone who has read no papers.

The words come from the diagnosis and the plans. The exact terms are each plan's own `found`.
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from imrestore.image.arrays import Array
from imrestore.image.shot import Shot, pixels_of
from imrestore.noise import Noise, Speckle
from imrestore.noise.speckle import UnderGrain
from imrestore.steps.diagnosis import Diagnosis
from imrestore.steps.plan import Observations, Plan
from imrestore.steps.retouching import is_photograph
from imrestore.wording import dimensions, listed

if TYPE_CHECKING:  # a run that seeks no blur starts sooner without it
    from imrestore.blur.diagnosis import Blur

# The noise's σ, as a share of the range from black to white. They only choose an adjective.
SLIGHT, HEAVY = 3 / 255, 12 / 255
ELONGATED = 2  # times as long as it is wide, from which a blur is called motion
REMOVED = "removed"
REMOVALS = {
    "banding": "stripes",
    "descreen": "a printer's dots or a paper's pattern",
    "dust": "dust and scratches",
}
UNSEEN = ("check", "flux", "light")  # these only keep the denoiser from doing harm


class Deed(NamedTuple):
    """A clause for what a step does. The things of deeds with one verb are listed together."""

    step: str
    verb: str
    thing: str = ""


class Remark(NamedTuple):
    """A sentence on what was seen, and one on what the user can do. Either may be empty."""

    text: str = ""
    advice: str = ""
    is_doubt: bool = False  # a person should look at the picture


class Findings(NamedTuple):
    deeds: tuple[Deed, ...] = ()
    remarks: tuple[Remark, ...] = ()


def findings_in(shots: Sequence[Shot], diagnosis: Diagnosis, plans: Sequence[Plan]) -> Findings:
    deeds = [deed for plan in plans if plan.action for deed in _deeds(shots, diagnosis, plan)]
    remarks = [remark for plan in plans for remark in _remarks(shots[0], diagnosis, plan)]
    if diagnosis.blur:
        remarks = [*_on_blur(diagnosis.blur), *remarks]
    return Findings(tuple(deeds), tuple(remarks))


def _deeds(shots: Sequence[Shot], found: Diagnosis, plan: Plan) -> Iterator[Deed]:
    """A step that is not named here is described by its own `action`."""
    shot = shots[0]
    step = plan.name
    if step == "denoise":
        for thing in _noise_in(shot, found, plan) or ["noise"]:
            yield Deed(step, REMOVED, thing)
    elif step == "deblur" and found.blur:
        yield Deed(step, "undid", _blur_words(found.blur))
        for thing in _noise_in(shot, found, plan):
            yield Deed(step, REMOVED, thing)
    elif step == "compression":
        is_jpeg = shot.origin.quantisation is not None
        yield Deed(step, REMOVED, "JPEG artefacts" if is_jpeg else "compression artefacts")
    elif step == "upscale":
        yield Deed(step, f"enlarged it to {dimensions(plan.shape[-2:])}")
    elif step == "merge":
        yield Deed(step, "merged the shots")
    elif step == "dust" and pixels_of(shots, "mask") is not None:
        yield Deed(step, "filled the marked parts")
    elif step in REMOVALS:
        yield Deed(step, REMOVED, REMOVALS[step])
    elif step not in UNSEEN and not plan.noun:  # what has a noun is counted while it runs
        yield Deed(step, plan.action)


def _noise_in(shot: Shot, found: Diagnosis, plan: Plan) -> list[str]:
    """Names the noise and the artefacts that a plan removes."""
    noise = plan.choices.get("noise")
    if not noise:
        return []
    if isinstance(noise, Speckle):
        return ["speckle"]
    if noise.has_outliers:
        return ["stray black and white dots"]
    things = []
    if noise.level:
        things.append(f"{_grade(shot, found, noise)} noise".strip())
    if noise.profile and noise.profile.jpeg_share:
        things.append("JPEG artefacts")
    return things


def _grade(shot: Shot, found: Diagnosis, noise: Noise) -> str:
    """An adjective for the noise's strength. A raw file's is not known until it is developed."""
    sigma = (found.noise or noise).sigma
    if shot.origin.sensor or not sigma:
        return ""
    white = found.scale if shot.origin.is_measurement else 1
    if sigma < SLIGHT * white:
        return "slight"
    return "heavy" if sigma > HEAVY * white else "moderate"


def _blur_words(blur: "Blur") -> str:
    from imrestore.blur.extent import Extent

    if not blur.is_estimated:
        return "the blur"
    width, length = _axes_of(blur.model.psf)
    kind = "motion blur" if length > ELONGATED * width else "a blur"
    where = " in the subject" if blur.extent is Extent.SUBJECT else ""
    return f"{kind} of about {max(length, 2):.0f} pixels{where}"


def _axes_of(psf: Array) -> Array:
    """The sides of the rectangle that spreads light as far as this PSF does, the shorter first."""
    places = np.indices(psf.shape).reshape(psf.ndim, -1)[-2:]
    covariance = np.cov(places, aweights=psf.clip(0).ravel(), bias=True)
    return np.sqrt(12 * np.linalg.eigvalsh(covariance) + 1)


def _on_blur(blur: "Blur") -> Iterator[Remark]:
    from imrestore.blur.extent import Extent

    if blur.extent is Extent.UNEXPLAINED:
        text = "It looks blurred, but no attempt to sharpen it made it better."
        # The blur stays out of the advice, which a folder run so gives only once.
        text += f" The closest was --blur {blur.closest}."
        advice = "To sharpen it anyway, add the closest --blur, or try others in imrestore view."
        yield Remark(text, advice, is_doubt=True)
    elif blur.is_in_doubt:
        yield Remark("The blur was hard to measure, so the original may be better.", is_doubt=True)
    elif blur.is_present and blur.may_ring:
        yield Remark("The blur was hard to measure, so edges may have ripples.", is_doubt=True)


def _remarks(shot: Shot, found: Diagnosis, plan: Plan) -> Iterator[Remark]:
    if isinstance(plan, Observations):
        if plan.wear:
            advice = "If it is a scan of a print or film, add --scan to mend that."
            yield Remark(f"It {listed(plan.wear)}.", advice, is_doubt=True)
        if plan.spares_blur:
            text = "It was taken for a measurement, so blur was not sought."
            yield Remark(text, "To undo blur in a measurement too, add --blur auto.")
    elif plan.name in ("descreen", "unfade") and not is_photograph(shot):
        text = "A printer's dots and fading are mended only in flat grey or RGB photographs."
        yield Remark(text)
    elif plan.name == "denoise" and (noise := found.noise):
        if isinstance(noise, UnderGrain):
            text = "Its coarse grain may be part of the scene, and is kept."
            yield Remark(text, "If the grain is speckle, add --noise speckle.", is_doubt=True)
        elif plan.action and noise.profile and noise.profile.is_doubtful:
            text = "The noise was hard to tell from fine texture."
            yield Remark(text, "If texture is lost, lower --strength, as to 0.7.", is_doubt=True)
