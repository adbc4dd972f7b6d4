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
from imrestore.priors import Annealing, Learned, Prior, TotalVariation
from imrestore.steps import diagnosis
from imrestore.steps.base import Shots
from imrestore.steps.deblur import psf_error
from imrestore.steps.deblur.camera_model import CameraDeconvolution
from imrestore.steps.deblur.deconvolution import DeconvolutionStep
from imrestore.steps.deblur.luma import LumaVariation, colours_follow_luma
from imrestore.steps.diagnosis import Diagnosis
from imrestore.steps.minimisation import Minimisation
from imrestore.steps.plan import Plan
from imrestore.steps.retouching import is_photograph
from imrestore.steps.variational import picture_rule

# Chosen on simulated photographs. fitting/blind_rules.py refits them.
FITTED = {
    "pilot_share": 0.3,  # of TV's result, which is blended into a denoiser's
    "artefacts_left": 0.55,  # of the variance of a JPEG's artefacts, once the network has run
}
COARSE_STEP = 5  # a JPEG's step at its lowest frequencies, from which blocks show: quality 80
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
    # An estimated PSF's error limits the result, so more steps and the patch filter gain nothing.
    # fitting/blind_rules.py refits the two levels and the weight.
    short_annealing = annealing._replace(
        steps=3, noise_level=0.33, prior_weight=0.36, averaged=1, inner=2, colour_level=0.65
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
        elif (blur.gamma != 1 or blur.is_estimated) and noise.profile and not self.law:
            # A tone curve leaves the noise about even, and an estimated PSF's error outweighs it.
            noise = Gaussian.of(noise.profile)
        return replace(found, blur=blur, noise=noise)

    def _checked_by_spectrum(self, noise: Noise, blur: Blur, sample: Array) -> Noise:
        """Where the PSF has removed a frequency, the picture's spectrum shows the noise alone."""
        if noise.sigma and not noise.is_white:
            sigma = most_noise(blur, sample)
            return Gaussian(sigma, sigma) if sigma < noise.sigma else noise
        # An estimated PSF has an allowance for its own error, which covers faint noise.
        is_faint = not noise.sigma or (noise.profile and noise.profile.is_doubtful)
        if is_faint and self.doubts_psf and not blur.is_estimated:
            sigma = faint_noise(blur, sample)
            return Gaussian(sigma, sigma) if sigma > max(blur.model_error, noise.sigma) else noise
        return noise

    def noise_for(self, shot: Shot, found: Diagnosis) -> Noise | None:
        """The noise that the deconvolution meets, after any removal of a JPEG's artefacts."""
        noise, origin = super().noise_for(shot, found), shot.origin
        if not (noise and self._deblocks(shot, found)):
            return noise
        assert origin.quantisation is not None
        artefacts = Gaussian(0.0).compressed(origin.quantisation, origin.subsampling, shot.shape[0])
        removed = (1 - FITTED["artefacts_left"]) * min(artefacts.sigma, noise.sigma) ** 2
        return replace(noise, sigma=(noise.sigma**2 - removed) ** 0.5)

    def _deblocks(self, shot: Shot, found: Diagnosis) -> bool:
        """Whether this is a JPEG whose blocks are so coarse that sharpening would show them."""
        tables = shot.origin.quantisation
        if tables is None or tables[0, :3, :3].mean() < COARSE_STEP:
            return False
        return self._adapts(found) and not self.noise and is_photograph(shot)

    def _adapts(self, found: Diagnosis) -> bool:
        """Whether there is a 2-D blur to undo, in an energy that may follow what cameras do."""
        blur, noise = found.blur, found.noise
        if not (blur and blur.is_present and noise and self.automatic and self.models_camera):
            return False
        is_one_2d_psf = blur.model.psf.ndim == 2 and not blur.model.varying
        return is_one_2d_psf and self.iterates and not noise.has_outliers

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        shot, blur = shots[0], diagnosis.blur
        assert blur
        noise_sigma = diagnosis.noise.sigma if diagnosis.noise else 0
        sigma = max(noise_sigma, blur.model_error)

        formulation = self._formulation(shot, diagnosis, blur, sigma)
        prior, annealing = self._prior_and_annealing(shot, diagnosis, formulation)
        rule = picture_rule(diagnosis, blur.model.sharpness, blur.model_error)
        plan = self.minimisation(shot, diagnosis, formulation, prior, rule, annealing)
        if not blur.is_present:
            return _unchanged(plan, blur)

        plan = self.with_psf_and_layout(plan, blur)
        remarks = list(plan.found)
        if round(blur.gamma, 1) > 1:
            remarks.append(f"tone curve of gamma {blur.gamma:.1f}")
        return replace(plan, found=tuple(remarks))

    def _prior_and_annealing(
        self, shot: Shot, found: Diagnosis, formulation: CameraDeconvolution
    ) -> tuple[Prior, Annealing]:
        """The prior, and its schedule if it is a denoiser. Where the data are whitened for an
        estimated PSF's error, the network alone stands in for the `combined` prior.
        """
        assert found.blur
        prior, model_error = self.prior_for(), found.blur.model_error
        noise = self.noise_for(shot, found)
        if noise and formulation.attenuation and prior.is_all_purpose:
            # A JPEG's noise, and a grey picture's, are mostly in the brightness.
            in_brightness = float(noise.profile_for(shot.shape[0]).sigmas[0])
            sigma = max(in_brightness, model_error)
            return Learned(), self.short_annealing._replace(least_sigma=sigma)
        if not self.named_prior and type(prior) is TotalVariation:
            prior = replace(formulation.pilot, lam=prior.lam)
        return prior, self.annealing._replace(least_sigma=model_error)

    def _formulation(
        self, shot: Shot, found: Diagnosis, blur: Blur, sigma: float
    ) -> CameraDeconvolution:
        """The camera's model, with each allowance that the settings and the picture permit.

        `sigma` is that of the noise or of the PSF's error, whichever is larger.
        """
        model = blur.model
        if self.doubts_psf and not model.varying and len(model.psfs) == 1:
            model = BlurModel(trimmed(model.psf))
        if not self.has_bounds:
            return CameraDeconvolution(model)
        formulation = CameraDeconvolution(
            model,
            blur.ceiling,
            glare=blur.glare / sigma if blur.glare else 0.0,
            nonnegative=blur.nonnegative,
            curve=GammaCurve.normalised(blur.gamma, thinned(found.sample)),
        )
        if not self._adapts(found):
            return formulation
        formulation = replace(formulation, deblocks=self._deblocks(shot, found))
        if self._luma_is_enough(shot, found, blur):
            formulation = replace(formulation, pilot=LumaVariation(sigma=sigma))
        if not blur.model_error:
            return formulation

        if self.prior_for().is_all_purpose:
            formulation = replace(formulation, pilot_share=FITTED["pilot_share"])
        if blur.is_estimated or blur.glare:
            at_edges = psf_error.FITTED["at_edges"] * (2 if blur.may_ring else 1)
            formulation = replace(formulation, edge_error=at_edges / sigma)
        if blur.is_estimated and type(found.noise) is Gaussian:
            attenuation = psf_error.attenuation(blur.model_error, sigma)
            formulation = replace(formulation, attenuation=attenuation)
        return formulation

    def _luma_is_enough(self, shot: Shot, found: Diagnosis, blur: Blur) -> bool:
        """Colours that a JPEG has subsampled hold too little detail to help the deconvolution."""
        if shot.origin.subsampling == 1 or not isinstance(found.noise, Gaussian):
            return False
        return colours_follow_luma(found.sample, blur.ceiling)


def _unchanged(plan: Minimisation, blur: Blur) -> Minimisation:
    """Turns the plan into one with no iterations, for a picture with no blur to undo."""
    if blur.extent is Extent.UNEXPLAINED:
        warn(
            "it looks blurred, but no attempt to sharpen it made it better, so it is left as it "
            f"is; the closest was --blur {blur.closest}, which you can give, or try in imrestore "
            "view"
        )
    return replace(
        plan,
        found=(*plan.found, UNCHANGED[blur.extent]),
        action="",
        method=replace(plan.method, rule="auto", tol=0, max_iter=0),
        psf=blur.model.psf,
        idle=True,
    )
