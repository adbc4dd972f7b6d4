"""`deblur`: finds the blur or takes the given one, and hands the picture to the step that suits it.

`camera.py`, `microscope.py` and `stars.py` are those steps. They share `deconvolution.py`.
"""

import math

import numpy as np

from imrestore.blur.blind import SMALLEST
from imrestore.blur.diagnosis import Blur, can_be_estimated, estimated_blur, given_blur
from imrestore.blur.given import GivenBlur, Stars
from imrestore.blur.shapes import to_find
from imrestore.blur.stars import StarBlur, StarField
from imrestore.config import Settings
from imrestore.errors import ConfigError, RestoreError, warn
from imrestore.image.arrays import Array
from imrestore.image.shot import Shot, pixels_of
from imrestore.steps import options
from imrestore.steps.base import Shots, Step
from imrestore.steps.deblur.camera import CameraDeblur
from imrestore.steps.deblur.microscope import MicroscopeDeblur
from imrestore.steps.deblur.stars import StarDeblur
from imrestore.steps.diagnosis import Diagnosis, of_picture
from imrestore.steps.plan import Plan
from imrestore.steps.repairs import REPAIRS
from imrestore.wording import dimensions


class StarsInDoubt(Diagnosis):
    """The diagnosis of a star field with no given blur. Its plan warns, and changes nothing."""


class Deblur(Step):
    name = "deblur"
    options = (
        options.Option("mask", "PATH", "Not zero where the blur is. The rest stays.", file=True),
        *(options.BLUR, options.MODEL, options.NOISE, options.REPAIRS, options.SAVE_PSF),
    )
    examples = (
        "photo.jpg --save-psf psf.tif",
        "shaky.tif --blur motion:15,30 -o sharp.tif",
        "clean.png --simulate --blur box:8 --noise gaussian:3/255",
    )
    switch = "Undo blur"
    quick_prior = "tv"
    best_prior = "combined"
    before = REPAIRS

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.camera = CameraDeblur(settings)
        self.microscope = MicroscopeDeblur(settings)
        self.stars = StarDeblur(settings)
        blur = settings.degradation.blur
        # The kind of PSF to seek, such as "disk", and its largest width, which is 0 if it is given.
        self.psf_kind, self.widest = to_find(blur)
        self.given = None if self.widest else GivenBlur(blur, settings.limits)
        self.takes_volumes = self.given is not None

    def blur_of(self, shots: Shots) -> Blur:
        """The given blur, fitted to the shot, or else the blur that the shot shows."""
        shot, mask = shots[0], _mask_of(shots)
        if self.given:
            model = self.given.fitted(shot, exact=not self.camera.doubts_psf)
            model.check_fits(shot.shape[1:])
            adapts = self.camera.models_camera and not isinstance(model, StarBlur)
            return given_blur(shot, model, mask, adapts)
        if len(shot.shape) > 3:
            raise RestoreError(
                "a volume's blur cannot be found; give it with --blur, or --slices, or for beads "
                "--blur stars"
            )
        if not (self.widest and can_be_estimated(shot.shape)):
            raise RestoreError(
                f"the picture is {dimensions(shot.shape[1:])}, and finding a blur takes {SMALLEST} "
                "pixels a side; give the blur, such as --blur motion:15,30"
            )
        blur = estimated_blur(shot, self.psf_kind, self.widest, mask)
        if blur.is_present and max(blur.model.psf.shape) >= self.widest - 2:
            warn(
                f"the blur may be wider than the {self.widest} pixels that were searched; "
                f"try --blur auto:{2 * self.widest}"
            )
        return blur

    def step_for(self, blur: Blur) -> CameraDeblur | MicroscopeDeblur | StarDeblur:
        if self.stars.suits(blur):
            return self.stars
        return self.microscope if self.microscope.suits(blur) else self.camera

    def diagnose(self, shots: Shots) -> Diagnosis:
        shot = shots[0]
        # The blind search expects edges, and would ring a measurement's stars. A photograph's
        # stars may be trails, which it can undo.
        if shot.origin.is_measurement and self._is_star_field_without_psf(shots):
            return StarsInDoubt(**vars(of_picture(shot, None)))
        blur = self.blur_of(shots)
        if not (blur.is_present or shot.origin.is_measurement) and self._is_star_field_without_psf(
            shots
        ):
            return StarsInDoubt(**vars(of_picture(shot, None)))
        return self.step_for(blur).diagnose_with(blur, shot)

    def _is_star_field_without_psf(self, shots: Shots) -> bool:
        if self.psf_kind != "auto" or len(shots[0].shape) > 3 or _mask_of(shots) is not None:
            return False
        field = StarField(shots[0].pixels)
        return field.is_sparse and field.blur() is not None

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        if isinstance(diagnosis, StarsInDoubt):
            warn("it looks like a field of stars or beads; to sharpen them, give --blur stars")
            return Plan(
                name=self.name, shape=shots[0].shape, found=("stars or beads, so unchanged",)
            )
        assert diagnosis.blur
        return self.step_for(diagnosis.blur).plan(shots, diagnosis)

    def least_bytes(self, shape: tuple[int, ...], simulated: bool) -> tuple[int, str]:
        return self.camera.least_bytes(shape, simulated)

    def measuring_bytes(self, shape: tuple[int, ...]) -> float:
        """The search for a PSF or a tone curve holds regions at several scales."""
        return 60e6 + 100 * min(math.prod(shape[1:]), 2.5e6)

    def noiseless(self, shot: Shot) -> Array:
        if not self.given or any(isinstance(source, Stars) for source in self.given.sources):
            raise ConfigError("simulating needs the blur; give one, such as --blur motion:15,30")
        blur = self.given.fitted(shot, exact=True)
        return blur.applied(shot.pixels, self.settings.degradation.boundary)


def _mask_of(shots: Shots) -> Array | None:
    mask, size = pixels_of(shots, "mask"), shots[0].shape[1:]
    if mask is None:
        return None
    if mask.shape != size or len(size) != 2:
        for_volume = " for each plane, with --slices" if len(size) > 2 else ""
        raise RestoreError(
            f"the mask is {dimensions(mask.shape)} but the image is {dimensions(size)}; give a "
            f"mask of that size{for_volume}"
        )
    if not np.any(mask):
        raise RestoreError("the mask is black all over; paint the blurred part white")
    return mask != 0


STEP = Deblur
