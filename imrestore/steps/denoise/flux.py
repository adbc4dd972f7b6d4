"""Gives small sources back the flux that denoising took from them.

A denoiser finds the shape of a source well, but lowers its contrast. So the shapes are kept, and
their heights are fitted to the data again by least squares, in each neighbourhood and band of
scales. That takes one number from the data for many pixels, so little noise comes back. The idea
is that of Deledalle et al., "CLEAR: covariant least-square refitting", with no second solve.
"""

import math
from dataclasses import dataclass

import numpy as np

from imrestore.image.arrays import Array
from imrestore.noise import Poisson, Speckle, sources
from imrestore.noise.profile import NoiseProfile
from imrestore.priors import Adaptive, Combined
from imrestore.priors.smoothing import smoothed
from imrestore.steps.base import Shots, Step
from imrestore.steps.diagnosis import Diagnosis
from imrestore.steps.plan import Plan, Restored, Tile

WIDTHS = (0.8, 1.6, 3.2)  # pixels, of the blurs that take off one band after another
SURROUNDINGS = 8.0  # pixels, over which the denoiser has spread the light that it took
ROUNDS = 2  # what is left of a faint source is hardly trusted until it has grown once
# fitting/refitting.py fits these.
THRESHOLDS = [7.24, 1.21, 2.98]  # by band: the power, over the noise's, where half is refitted
FITTED = {"window": 1.32}  # the width of a neighbourhood, over that of its band


class KeepFlux(Step):
    """It serves measurements, and photographs of stars. Other photographs have no flux to keep.

    The result of a prior that the user has chosen stays as it is.
    """

    name = "flux"

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        noise, shot = diagnosis.noise, shots[0]
        idle = Plan(name=self.name, shape=shot.shape)
        wanted = self.automatic and self.iterates and self.settings.model.points
        usual_prior = self.settings.model.prior in ("auto", Adaptive.name, Combined.name)
        if not (wanted and usual_prior and noise and noise.sigma):
            return idle
        if noise.has_outliers or isinstance(noise, Speckle):  # least squares suits neither
            return idle
        profile = noise.profile_by_value(shot.shape[0])
        if not shot.origin.is_measurement:
            # The smeared noise of a developed colour photograph has peaks of its own.
            may_tell = noise.is_white or shot.shape[0] == 1
            if not (may_tell and sources.is_field_of_points(diagnosis.sample, profile)):
                return idle
        limits = self.settings.model.range
        if not limits and isinstance(noise, Poisson):
            limits = (noise.black, math.inf)
        reach = math.ceil(2.5 * (sum(WIDTHS) + FITTED["window"] * WIDTHS[-1] + SURROUNDINGS))
        return Refitting(
            name=self.name,
            shape=shot.shape,
            action="gave small sources back their flux",
            margin=(0,) * (len(shot.shape) - 3) + (reach, reach),
            profile=profile,
            limits=limits,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Refitting(Plan):
    profile: NoiseProfile
    limits: tuple[float, float] | None

    def run(self, tile: Tile) -> Restored:
        image, removed = tile.pixels.copy(), tile.removed
        noise_powers = band_powers(self.profile)
        for plane in np.ndindex(image.shape[:-2]):
            image[plane] = refitted(image[plane], removed[plane], self.profile, noise_powers)
        return Restored(image.clip(*self.limits) if self.limits else image)


def band_powers(profile: NoiseProfile) -> list[float]:
    """The share of a pixel's noise variance that lies in each band."""
    frequencies = np.hypot(*np.meshgrid(np.fft.fftfreq(64), np.fft.fftfreq(64)))
    spectrum = profile.at(16 * frequencies).mean(axis=0) / profile.deviation**2
    passed, powers = np.ones_like(spectrum), []
    for width in WIDTHS:
        response = np.exp(-2 * (np.pi * width * frequencies) ** 2)
        powers.append(float(np.mean(spectrum * (passed * (1 - response)) ** 2)))
        passed *= response
    return powers


def refitted(x: Array, removed: Array, profile: NoiseProfile, noise_powers: list[float]) -> Array:
    """The denoised plane x, with the light of its sources taken back from what was `removed`."""
    for _ in range(ROUNDS):
        light = _lost_light(x, removed, profile, noise_powers)
        x = x + light
        removed = removed - light
    return x


def _lost_light(
    x: Array, removed: Array, profile: NoiseProfile, noise_powers: list[float]
) -> Array:
    """The part of what was `removed` that has the shapes of x. Its sum is 0."""
    level = profile.level(x)
    x = (x - x.mean()) / profile.deviation  # so that no square overflows
    removed = removed / profile.deviation
    light = np.zeros_like(x)
    for width, threshold, noise_power in zip(WIDTHS, THRESHOLDS, noise_powers, strict=True):
        shapes, x = _split(x, width)
        residual, removed = _split(removed, width)
        window = FITTED["window"] * width
        power = smoothed(shapes * shapes, window) + 1e-20
        least_squares = smoothed(shapes * residual, window) / power
        trust = (power / np.hypot(power, threshold * noise_power * level)) ** 2
        light += trust * least_squares * shapes
    return profile.deviation * _split(light, SURROUNDINGS)[0]


def _split(plane: Array, width: float) -> tuple[Array, Array]:
    """Its detail, and what a blur of this width leaves."""
    coarse = smoothed(plane, width)
    return plane - coarse, coarse
