"""Denoises a Bayer mosaic on the sensor's own values, and gives it all its colours."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imrestore.config import Settings
from imrestore.image.arrays import Array, Shape, thinned
from imrestore.image.missing import filled, missing_in
from imrestore.image.mosaic import interpolated, sampled, sites
from imrestore.image.origin import Sensor
from imrestore.image.sampling import blocks
from imrestore.image.shot import Shot
from imrestore.noise import Camera, Noise, sources
from imrestore.noise.defects import Defects
from imrestore.noise.estimate import estimated
from imrestore.noise.profile import NoiseProfile
from imrestore.noise.raw import variance_line
from imrestore.solvers.driver import LogRow, Solution
from imrestore.steps.denoise.demosaicer import Roots, demosaiced
from imrestore.steps.plan import Plan, Restored, Tile


@dataclass(frozen=True, kw_only=True, eq=False)
class Demosaicing(Plan):
    name: str = "denoise"
    action: str = "removed the noise and demosaiced it"
    margin: Shape = (64,)
    period: int = 8
    sensor: Sensor
    black: Array  # of each colour
    roots: Roots
    noise: Noise
    defects: Defects | None
    stars: NoiseProfile | None  # the noise, if there are points of light to keep
    passes: int

    @classmethod
    def of(cls, shot: Shot, given: Noise | None, settings: Settings, passes: int) -> "Demosaicing":
        sensor = shot.origin.sensor
        assert sensor and sensor.pattern
        sample = blocks(shot.pixels, 256, 8)
        sample = sample[..., : sample.shape[-2] // 2 * 2, : sample.shape[-1] // 2 * 2]
        grids = np.concatenate([sample[:, c, None, i, j] for c, i, j in sites(sensor.pattern)])
        profile = estimated(grids).profile
        low, high = np.nanquantile(sample.swapaxes(0, 1).reshape(3, -1)[:, ::7], [0.01, 0.998], 1)
        # A camera's black is known. The sky of a telescope's frame stands in for it.
        black = np.zeros(3) if sensor.balance else low
        mosaics = np.array(
            [sampled(each - black[:, None, None], sensor.pattern) for each in sample]
        )
        slope, floor = sensor.noise or variance_line(mosaics) or _line(profile, float(black.mean()))
        if given and given.level is not None:
            slope, floor = _line(given.fitted(grids).profile_by_value(1), float(black.mean()))
        balance = np.array(sensor.balance or (1, 1, 1))
        white = max(float((balance * (high - black)).max()), 20 * floor**0.5, 1e-9)
        roots = Roots((balance / white).astype("f"), slope, floor)
        sigma = (slope * max(float(np.nanmedian(thinned(grids)) - black.mean()), 0) + floor) ** 0.5
        mends = "hot-pixels" in settings.repairs and profile.sigma
        starry = not sensor.balance and profile.sigma and sources.is_field_of_points(grids, profile)
        return cls(
            shape=shot.shape,
            found=(
                f"{sensor.pattern} mosaic",
                (noise := Camera(sigma, sigma)).described(shot.units),
            ),
            noun="hot or dead pixel",
            sensor=sensor,
            black=black[:, None, None].astype("f"),
            roots=roots,
            noise=noise,
            defects=Defects.found_in(grids, profile) if mends else None,
            stars=profile if starry and settings.automatic and settings.model.points else None,
            passes=passes,
        )

    @property
    def choices(self) -> dict[str, Any]:
        return {"prior": "learned", "noise": self.noise}

    def strengthened(self, factor: float) -> "Demosaicing":
        gains, slope, floor = self.roots
        return replace(self, roots=Roots(gains, slope * factor**2, floor * factor**2))

    def run(self, tile: Tile) -> Restored:
        started, pattern = time.perf_counter(), self.sensor.pattern
        assert pattern
        z, mended = (
            np.array(filled(tile.pixels, missing_in(tile.pixels))),
            np.zeros(tile.pixels.shape[1:], bool),
        )
        for colour, *grid in sites(pattern) if self.defects else ():
            assert self.defects
            plane = self.defects.mended(z[colour, *grid][None].copy())[0]
            mended[*grid], z[colour, *grid] = plane != z[colour, *grid], plane
        image = (demosaiced(z - self.black, pattern, self.roots, self.passes) + self.black).astype(
            z.dtype
        )
        for colour, *grid in sites(pattern) if self.stars else ():
            assert self.stars
            np.copyto(
                image[colour, *grid],
                z[colour, *grid],
                where=sources.apertures(z[colour, *grid], self.stars),
            )
        if self.sensor.balance:
            image = np.where(_clipped(z, pattern), 1, image.clip(max=1))
        row = LogRow(1, time.perf_counter() - started, None, None, None, None)
        count = tile.count(mended[None]) or None
        return Restored(image, Solution(image, [row], True, "network"), pixels=count)

    def with_noise(self, z: Array) -> Array:
        """Returns all colours, and keeps the noise, which a mean of frames removes with no loss."""
        pattern = self.sensor.pattern
        assert pattern
        image = demosaiced(z - self.black, pattern, self.roots, 1) + self.black
        image += interpolated(sampled(z, pattern) - sampled(image, pattern), pattern)
        return image

    def bytes_for(self, shape: Shape) -> float:
        return 36 * math.prod(shape) + 800 * min(math.prod(shape[1:]), 704**2)


def _line(profile: NoiseProfile, black: float) -> tuple[float, float]:
    """Returns the slope of the variance by brightness, and its value at black."""
    from scipy.optimize import nnls

    if not profile.deviation or profile.is_even:
        return 0.0, profile.deviation**2
    terms = np.column_stack([(profile.values - black).clip(0), np.ones_like(profile.values)])
    slope, floor = (
        profile.deviation**2 * nnls(terms / profile.gains[:, None], np.ones(len(terms)))[0]
    )
    return float(slope), float(floor)


def _clipped(z: Array, pattern: str) -> Array:
    """Returns where a colour is at the sensor's limit, as are most of its values around."""
    from scipy.ndimage import uniform_filter

    votes = np.zeros(z.shape, "f")
    for colour, *grid in sites(pattern):
        votes[colour, *grid] = np.where(z[colour, *grid] >= 1, 1, -1)
    if not (votes > 0).any():
        return np.zeros((), bool)
    return np.where(votes, votes, uniform_filter(votes, (1, 3, 3))) > 0.01
