"""Undoes a camera's blur: shake, motion or defocus, seen through a tone curve."""

from dataclasses import replace
from functools import partial

from imrestore.blur.curve import GammaCurve
from imrestore.blur.diagnosis import Blur, faint_noise, most_noise, with_errors_and_clipping
from imrestore.blur.extent import Extent
from imrestore.blur.model import BlurModel
from imrestore.blur.support import trimmed
from imrestore.config import Settings
from imrestore.errors import warn
from imrestore.image.arrays import Array, thinned
from imrestore.image.shot import Shot
from imrestore.noise import Gaussian, Noise
from imrestore.priors import Annealing
from imrestore.steps import diagnosis
from imrestore.steps.base import Shots
from imrestore.steps.deblur.camera_model import CameraDeconvolution
from imrestore.steps.deblur.deconvolution import DeconvolutionStep
from imrestore.steps.deblur.luma import LumaVariation, colours_follow_luma
from imrestore.steps.deblur.weights import EdgeWeights
from imrestore.steps.diagnosis import Diagnosis
from imrestore.steps.minimisation import Minimisation
from imrestore.steps.plan import Plan
from imrestore.steps.variational import picture_rule

UNCHANGED = {
    Extent.NONE: "already sharp, so unchanged",
    Extent.BACKGROUND: "partly sharp, so unchanged; --mask marks a soft part to sharpen",
    Extent.UNEXPLAINED: "unchanged",
}


class CameraDeblur(DeconvolutionStep):
    """Plans the deconvolution of a photograph, once its blur is given or estimated."""

    annealing = Annealing(
        steps=8, first=0, last=0, data_last=False, noise_level=0.287, prior_weight=0.242
    )

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        # Whether the energy may allow for a tone curve, and for a frame around the picture.
        open_edges = settings.degradation.boundary == "unknown"
        self.models_camera = self.doubts_psf and self.has_bounds and open_edges

    def diagnose_with(self, blur: Blur, shot: Shot) -> Diagnosis:
        """Measures the noise, the clipping and the PSF's error in a shot that has this blur."""
        if blur.is_present and self.doubts_psf:
            blur = with_errors_and_clipping(blur, shot.pixels)
        ceiling = blur.ceiling if self.has_bounds else None
        noise_in = self.noise_estimator() and partial(self.noise_below_ceiling, ceiling)
        repairs = self.settings.repairs if blur.is_present else ()
        found = diagnosis.of_picture(shot, noise_in, repairs, blur.sample)
        noise = found.noise
        if noise and blur.is_present and not (self.noise or noise.has_outliers):
            noise = self._checked_by_spectrum(noise, blur, found.sample)

        named_law = self.law and not isinstance(self.law, Gaussian)
        if not (noise and self.models_camera) or noise.has_outliers or named_law:
            blur = replace(blur, gamma=1.0)
        elif blur.gamma != 1 and noise.profile and not self.law:
            noise = Gaussian.of(noise.profile)  # a tone curve leaves the noise about even
        return replace(found, blur=blur, noise=noise)

    def _checked_by_spectrum(self, noise: Noise, blur: Blur, sample: Array) -> Noise:
        """Where the PSF has removed a frequency, the picture's spectrum shows the noise alone."""
        if noise.sigma and not noise.is_white:
            sigma = most_noise(blur, sample)
            return Gaussian(sigma, sigma) if sigma < noise.sigma else noise
        # An estimated PSF has an allowance for its own error, which covers faint noise.
        if not noise.sigma and self.doubts_psf and not blur.is_estimated:
            sigma = faint_noise(blur, sample)
            return Gaussian(sigma, sigma) if sigma > blur.model_error else noise
        return noise

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        shot, blur = shots[0], diagnosis.blur
        assert blur
        noise_sigma = diagnosis.noise.sigma if diagnosis.noise else 0
        sigma = max(noise_sigma, blur.model_error)
        if not self.automatic:
            blur = blur.undone_in_full()

        prior = self.prior_for()
        if self._luma_is_enough(shot, diagnosis, blur):
            prior = LumaVariation(sigma=sigma)
        formulation = self._formulation(shot, diagnosis, blur, sigma)
        rule = picture_rule(diagnosis, blur.model.sharpness, blur.model_error)
        annealing = self.annealing._replace(least_sigma=blur.model_error)
        plan = self.minimisation(shot, diagnosis, formulation, prior, rule, annealing)
        if not blur.is_present:
            return _unchanged(plan, blur)

        plan = self.with_psf_and_layout(plan, blur)
        remarks = list(plan.found)
        if round(blur.gamma, 1) > 1:
            remarks.append(f"tone curve of gamma {blur.gamma:.1f}")
        if blur.share < 0.9:
            remarks.append(f"undone by {blur.share:.0%}, as its PSF is in doubt")
        return replace(plan, found=tuple(remarks))

    def _formulation(
        self, shot: Shot, found: Diagnosis, blur: Blur, sigma: float
    ) -> CameraDeconvolution:
        """`sigma` is that of the noise or of the PSF's error, whichever is larger."""
        model = blur.model
        if self.doubts_psf and not model.varying and len(model.psfs) == 1:
            model = BlurModel(trimmed(model.psf))
        if not self.has_bounds:
            return CameraDeconvolution(model)
        edge_weights = None
        if self.automatic and (blur.may_ring or blur.glare) and found.noise:
            sample = blur.blurred_sample(shot.pixels)
            edge_weights = EdgeWeights.of(sample, max(model.psf.shape), found.noise.sigma, sigma)
        return CameraDeconvolution(
            model,
            blur.ceiling,
            glare=blur.glare / sigma if blur.glare else 0.0,
            nonnegative=blur.nonnegative,
            curve=GammaCurve.normalised(blur.gamma, thinned(found.sample)),
            share=blur.share,
            edge_weights=edge_weights,
        )

    def _luma_is_enough(self, shot: Shot, found: Diagnosis, blur: Blur) -> bool:
        """Colours that a JPEG has subsampled hold too little detail to help the deconvolution."""
        if shot.origin.subsampling == 1 or not blur.is_present:
            return False
        if self.named_prior or not (self.automatic and self.models_camera):
            return False
        one_psf = blur.model.psf.ndim == 2 and not blur.model.varying
        if not (one_psf and isinstance(found.noise, Gaussian)):
            return False
        return colours_follow_luma(found.sample, blur.ceiling)


def _unchanged(plan: Minimisation, blur: Blur) -> Minimisation:
    """Turns the plan into one with no iterations, for a picture with no blur to undo."""
    if blur.extent is Extent.UNEXPLAINED:
        warn(
            "it looks blurred, but no PSF that was found would make it better, so it is left "
            "as it is; mark one blurred part with --mask, or give --blur"
        )
    return replace(
        plan,
        found=(*plan.found, UNCHANGED[blur.extent]),
        action="",
        method=replace(plan.method, rule="auto", tol=0, max_iter=0),
        psf=blur.model.psf,
        idle=True,
    )
