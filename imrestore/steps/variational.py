"""What the steps that minimise an energy decide alike: model, prior, lambda and stop."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import numpy as np

from imrestore.config import Settings
from imrestore.errors import ConfigError, warn
from imrestore.image.arrays import Array, Shape
from imrestore.image.shot import Shot
from imrestore.noise import Gaussian, Noise, Speckle, recognised
from imrestore.noise.models import MODELS, Model
from imrestore.priors import Annealing, Denoiser, Evidence, Prior, TotalVariation, prior_from
from imrestore.solvers.method import Method
from imrestore.steps import diagnosis
from imrestore.steps.base import Shots, Step
from imrestore.steps.diagnosis import Diagnosis, NoiseEstimator
from imrestore.steps.minimisation import Formulation, Minimisation

LambdaRule = Callable[[Model, Noise], float]  # a rule of thumb for TV's lambda
REACHES = 6  # a tile's margin, in multiples of the operator's reach, besides the prior's


class Variational(Step):
    """Its `plan` states a Formulation and TV's lambda, and leaves the rest to `minimisation`."""

    action: ClassVar[str]  # for the summary
    direct: ClassVar[bool] = False  # the operator is the identity
    takes_blur: ClassVar[bool] = False
    default_prior: type[Prior] = TotalVariation
    solver_prior: ClassVar[type[Prior]] = TotalVariation  # if the default suits no stated energy

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        chosen, self.model = settings.model, MODELS.get(settings.model.name)
        if settings.degradation.blur is not None and not self.takes_blur:
            raise ConfigError(f"{self.name} takes no blur; use deblur, or remove degradation.blur")
        if self.model and (twin := self.model.with_operator) and not self.direct:
            raise ConfigError(f"the model {chosen.name} only denoises; {self.name} needs {twin}")
        self.lam = None if isinstance(chosen.lam, str) else chosen.lam
        # The law that was named, or else that of the model. With neither, it is recognised.
        suits = not self.model or isinstance(self.noise, self.model.law)
        suits = suits or (isinstance(self.noise, Speckle) and chosen.name == "rof")
        self.law = self.model.law() if self.model and not suits else self.noise
        named = chosen.prior != "auto"
        self.named_prior = prior_from(chosen.prior, chosen.levels) if named else None

    def prior_for(self) -> Prior:
        kind = self.default_prior
        no_energy = issubclass(kind, Denoiser) and self.settings.solver_name != "auto"
        if no_energy or not (self.automatic or kind.suits_solvers):
            kind = self.solver_prior
        return replace(self.named_prior or kind(levels=self.settings.model.levels), lam=self.lam)

    def noise_in(self, sample: Array) -> Noise:
        return self.law.fitted(sample) if self.law else recognised(sample, self.direct)

    def noise_estimator(self) -> NoiseEstimator | None:
        """Returns `noise_in`, unless nothing depends on the noise."""
        stated = (
            self.model and self.lam and not self.model.skips_outliers and not self.settings.repairs
        )
        return None if stated and not self.prior_for().needs_noise else self.noise_in

    def diagnose(self, shots: Shots) -> Diagnosis:
        return diagnosis.of_picture(shots[0], self.noise_estimator(), self.settings.repairs)

    def model_for(self, noise: Noise | None) -> Model | None:
        if self.model or not noise:
            return self.model
        # Under the quadratic term, the weights can follow any noise and still keep the light.
        noise_weighted = self.direct and self.automatic and not noise.has_outliers
        return MODELS[(Gaussian() if noise_weighted else noise).model(self.direct)]

    def noise_for(self, shot: Shot, found: Diagnosis) -> Noise | None:
        """Returns the noise that was found, with the artefacts of the file's compression."""
        noise, origin = found.noise, shot.origin
        if noise and origin.quantisation is not None and not (self.noise or noise.has_outliers):
            jpeg = origin.quantisation, origin.subsampling, shot.shape[0]
            if not self.direct:
                # An estimate includes the artefacts. Counted twice, they would cost the detail that
                # undoing an operator is for.
                artefacts = Gaussian(0.0).compressed(*jpeg)
                if noise.sigma <= artefacts.sigma and artefacts.sigma:
                    return artefacts
                noise = replace(noise, sigma=math.sqrt(noise.sigma**2 - artefacts.sigma**2))
            return noise.compressed(*jpeg)
        return noise

    def minimisation(
        self,
        shot: Shot,
        found: Diagnosis,
        formulation: Formulation,
        prior: Prior,
        tv_lambda: LambdaRule | None,
        annealing: Annealing = Annealing(),  # noqa: B008 (it is immutable)
    ) -> Minimisation:
        """Returns the plan, with the prior tuned. `annealing` serves one that is a denoiser."""
        settings, stop, spacing = self.settings, self.settings.stop, shot.spacing
        self.warn_of_units(found.sample)
        model, noise = self.model_for(found.noise), self.noise_for(shot, found)
        if noise and noise.sigma and not (noise.of_a_sensor or self.direct):
            warn(
                f"{self.name} is not made for {noise.kind} noise, and may shift the brightness; "
                "denoise first"
            )
        noise_weighted = bool(
            self.direct and self.automatic and model and noise and not noise.has_outliers
        )
        prior = replace(prior, annealing=annealing) if isinstance(prior, Denoiser) else prior
        prior = prior.measured(found.values)
        if model and noise and tv_lambda:
            rule = tv_lambda(model, noise)
            prior = prior.tuned(
                Evidence(
                    found.sample,
                    model,
                    noise,
                    found.scale,
                    self.direct,
                    noise_weighted,
                    spacing,
                    rule,
                )
            )
        # With no stopping rule given, an automatic run ends once the picture has settled.
        settles = self.automatic and stop.given_tol is None and stop.rule == "auto"
        settling = formulation.settling if settles else None
        limits = (stop.rule, stop.tol, stop.max_iter, settling)
        stated = self.noise and (self.noise.level is not None or not noise)
        reported = self.noise if stated else noise
        phrases = [reported.described(shot.units)] if reported and reported.level != 0 else []
        return Minimisation(
            name=self.name,
            shape=self.output_shape(shot.shape),
            found=(*phrases, *(noise.remarks(shot.units) if noise else ())),
            action=self.action if self.iterates else "",
            margin=self._margin(formulation, prior, shot),
            period=prior.period,
            zoom=self.zoom,
            formulation=formulation,
            model=model,
            noise=noise,
            prior=replace(prior, lam=prior.lam and prior.lam / settings.model.strength),
            method=Method(settings.solver_name, settings.solver_parameters, *limits),
            scale=found.scale,
            dtype=self._precision(found),
            noise_weighted=noise_weighted,
            boundary=settings.degradation.boundary,
            spacing=spacing,
            limits=settings.model.range,
            reported_noise=reported,
        )

    def _margin(self, formulation: Formulation, prior: Prior, shot: Shot) -> Shape:
        # A volume's prior is spread over more neighbours, and so fades sooner.
        ndim = len(shot.shape) - 1
        reach = prior.reach / max(ndim - 1, 1) ** 2 / self.zoom
        pairs = zip(shot.spacing or [1] * ndim, formulation.reach(ndim), strict=False)
        return tuple(math.ceil(reach / h + REACHES * r) for h, r in pairs)

    def _precision(self, found: Diagnosis) -> type:
        if self.settings.precision != "auto":
            return np.dtype(self.settings.precision).type
        demanding = 0 < self.settings.stop.tol < 1e-6 or not self.iterates
        largest = np.fmax.reduce(abs(found.values), None)
        benign = 1e-6 < found.scale < 1e6 and largest < 100 * found.scale
        return np.float32 if benign and not demanding else np.float64

    def least_bytes(self, shape: Shape, simulated: bool) -> tuple[int, str]:
        # The fewest float32 arrays that any run was seen to hold: of the output's size without and
        # with an operator, and of the data's size.
        output = math.prod(self.output_shape(shape, simulated))
        samples = 3 * output if self.direct else max(10 * output, 8 * math.prod(shape))
        return 4 * samples, "lower --factor" if self.zoom > 1 else "use a smaller image"


def picture_rule(found: Diagnosis, sharpness: float | None, model_error: float = 0) -> LambdaRule:
    """Returns the rule for a picture. `sharpness` is ‖psf‖₂, which is 1 for no blur."""

    def tv_lambda(model: Model, noise: Noise) -> float:
        if not noise.has_outliers:
            noise = replace(noise, sigma=max(noise.sigma, model_error))
        lam = noise.tv_lambda(found.sample, found.scale, sharpness, model.skips_outliers)
        # Vectorial TV takes one norm over all channels, so it is √channels times weaker on each.
        return lam / found.sample.shape[1] ** 0.5

    return tv_lambda
