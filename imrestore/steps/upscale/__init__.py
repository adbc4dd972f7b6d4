"""Upscaling: by a network or, as in the papers, with an optional blur and block means as the
operator.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imrestore.blur.diagnosis import Blur
from imrestore.blur.given import GivenBlur
from imrestore.blur.model import BlurModel
from imrestore.config import Settings
from imrestore.errors import ConfigError, RestoreError
from imrestore.image.arrays import Array, Shape, thinned
from imrestore.image.resizing import scaled
from imrestore.image.sampling import blocks
from imrestore.image.shot import Shot
from imrestore.io.lazy import bands
from imrestore.operators import Identity
from imrestore.operators.convolution import BlockAverage
from imrestore.priors import Annealing, Learned, Nonlocal
from imrestore.priors.observation import Observation
from imrestore.steps import compression, diagnosis, options
from imrestore.steps.base import Shots
from imrestore.steps.diagnosis import Diagnosis
from imrestore.steps.minimisation import Formulation
from imrestore.steps.plan import Place, Plan
from imrestore.steps.repairs import REPAIRS
from imrestore.steps.retouching import NETWORK_BYTES
from imrestore.steps.upscale.enlarging import Enlarging
from imrestore.steps.variational import Variational, picture_rule
from imrestore.wording import dimensions

BRIGHT = 8  # times the range of a picture, from which a light would ring visibly


@dataclass(frozen=True)
class Enlargement(Formulation):
    factor: int
    blur: BlurModel | None  # on the output's pixels

    def observation(self, z: Array, dtype: type, boundary: str, place: Place | None) -> Observation:
        from scipy.ndimage import zoom

        z, average = z.astype(dtype, copy=False), BlockAverage(z.shape, self.factor)
        planes = z.reshape(-1, *z.shape[-2:])
        cubic = [zoom(plane, self.factor, mode="reflect", grid_mode=True) for plane in planes]
        start = np.reshape(cubic, average.in_shape)
        fine = Observation(start, Identity(start.shape), start)
        if self.blur:
            columns = place and (place.corner[-1] * self.factor, place.whole[-1] * self.factor)
            fine = self.blur.observation(start, boundary, columns)
        return replace(fine, z=z, K=average @ fine.K if self.blur else average, zoom=self.factor)

    def reach(self, ndim: int) -> Shape:
        reach = self.blur.reach(ndim) if self.blur else (0,) * ndim
        return (*reach[:-2], *(math.ceil(r / self.factor) for r in reach[-2:]))

    def sample(self, z: Any) -> Array:
        return self.blur.sample(z) if self.blur else blocks(z, 224, 16)


class Upscale(Variational):
    name, action = "upscale", "enlarged it"
    options = (
        options.Option(
            "factor",
            "N",
            "How many times larger, such as 1.5. Default 2.",
            key="degradation.factor",
        ),
        *(options.BLUR, options.MODEL, options.NOISE, options.REPAIRS, options.SAVE_PSF),
    )
    examples = ("small.png --factor 4",)
    switch = "Enlarge"
    before = REPAIRS
    takes_blur = True
    annealing = Annealing(8, 0.0634, 0.0151, piloted=False, momentum=0.873)

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.zoom, blur = settings.degradation.factor, settings.degradation.blur
        self.given = None if blur is None else GivenBlur(blur, settings.limits)
        # The network does not follow edges across large blocks.
        self.default_prior = Learned if self.zoom <= 2 else Nonlocal
        bounded = settings.degradation.boundary != "periodic"
        named = self.given or self.named_prior or (self.noise and self.noise.has_outliers)
        self.by_network = self.automatic and bounded and self.iterates and not named
        if self.zoom % 1 and not self.by_network:
            raise ConfigError(
                f"a factor of {self.zoom:g} is not whole, so it takes no model, prior, solver, "
                "lambda, blur or impulse noise; leave those out, or give a whole factor"
            )
        self.block = int(self.zoom)

    def diagnose(self, shots: Shots) -> Diagnosis:
        shot, blur = shots[0], None
        if self.given:
            enlarged = shot.after_a_step(np.broadcast_to(0, self.output_shape(shot.shape)))
            blur = self.given.fitted(enlarged, exact=self.lam is not None)
        sampled = Enlargement(self.block, blur).sample
        found = diagnosis.of_picture(shot, self.noise_estimator(), self.settings.repairs, sampled)
        return replace(found, blur=Blur(blur) if blur else None)

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        outliers = diagnosis.noise and diagnosis.noise.has_outliers
        if self.zoom % 1 or (self.by_network and self.zoom > 1 and not outliers):
            return self._enlarging(shots[0], diagnosis)
        factor, blur = self.block, diagnosis.blur.model if diagnosis.blur else None
        prior, sharpness = self.prior_for(), min(blur.sharpness if blur else 1, 1 / factor)
        annealing = self.annealing._replace(
            first=self.annealing.first * factor / 2,  # larger blocks leave larger steps
            data_last=factor > 1,
            # The network is done sooner than the filter.
            steps=5 if type(prior) is Learned and factor <= 2 else self.annealing.steps,
        )
        rule, formulation = picture_rule(diagnosis, sharpness / factor), Enlargement(factor, blur)
        plan = self.minimisation(shots[0], diagnosis, formulation, prior, rule, annealing)
        return replace(plan, psf=blur.psf, found=(*plan.found, *blur.phrases)) if blur else plan

    def plans(self, shots: Shots, diagnosis: Diagnosis) -> list[Plan]:
        """The artefacts of compression go first, or they would be sharpened."""
        shot, strength = shots[0], self.settings.model.strength
        sought = self.by_network and self.zoom > 1 and not self.noise
        if sought and (removal := compression.removal(shot, diagnosis.noise, strength)):
            cleaned = shot.after_a_step(shot.pixels)
            return [removal, self._enlarging(cleaned, replace(diagnosis, noise=None))]
        return super().plans(shots, diagnosis)

    def _enlarging(self, shot: Shot, found: Diagnosis) -> Enlarging:
        noise, origin, shape = found.noise, shot.origin, self.output_shape(shot.shape)
        compressed = origin.quantisation is not None
        noisy = bool(noise and noise.sigma)
        phrases = [noise.described(shot.units)] if noise and noisy else []
        if compressed:
            phrases.append("JPEG artefacts")
        plan = Enlarging(
            name=self.name,
            shape=shape,
            found=(*phrases, f"enlarged to {dimensions(shape[-2:])}"),
            action=self.action,
            zoom=self.zoom,
            size=shot.shape[-2:],
            origin=origin,
            noise=noise,
            reported_noise=self.noise if self.noise and self.noise.level is not None else noise,
            limits=self.settings.model.range,
            knee=_knee(shot.pixels, found.sample),
        ).strengthened(self.settings.model.strength)
        return plan if noisy or compressed else plan.consistent_with(shot.pixels)

    def output_shape(self, shape: Shape, simulated: bool = False) -> Shape:
        sides = (n // self.block if simulated else n for n in shape[-2:])
        return (*shape[:-2], *(scaled(max(n, 1), self.zoom) for n in sides))

    def measuring_bytes(self, shape: Shape) -> float:
        return super().measuring_bytes(shape) + NETWORK_BYTES

    def least_bytes(self, shape: Shape, simulated: bool) -> tuple[int, str]:
        need, way_out = super().least_bytes(shape, simulated)
        return need // 4 if self.by_network else need, way_out

    def check_degradable(self) -> None:
        if self.zoom % 1:
            raise ConfigError("simulating takes the means of blocks; give a whole --factor")
        super().check_degradable()

    def noiseless(self, shot: Shot) -> Array:
        *leading, rows, columns = shot.shape
        if min(rows, columns) < self.zoom:
            raise RestoreError(f"it is smaller than one block of {self.zoom}; lower --factor")
        average = BlockAverage((*leading, rows // self.block, columns // self.block), self.block)
        clean = shot.pixels[*map(slice, average.in_shape)]
        if self.given:
            blur = self.given.fitted(shot.with_pixels(clean), exact=self.lam is not None)
            clean = blur.applied(clean, self.settings.degradation.boundary)
        return average(clean)


def _knee(z: Any, sample: Array) -> tuple[float, float] | None:
    """The black and the typical value above it, if some lights are far brighter."""
    low, middle = np.nanquantile(thinned(sample), [0.001, 0.5]).tolist()
    # That of the brightest channel, or a drawing's alpha would pass for a light.
    high = float(np.nanquantile(thinned(sample.max(axis=1)), 0.95))
    parts = (z[band] for band in bands(z.shape, 8))
    top = max(float(part.max(initial=low, where=np.isfinite(part))) for part in parts)
    return (low, (middle + high) / 2 - low) if top - low > BRIGHT * (high - low) > 0 else None


STEP = Upscale
