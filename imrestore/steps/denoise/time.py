"""Lets the frames of a time-lapse help each other.

A frame is averaged with its neighbours, scale by scale, wherever they differ by no more than noise.
Where something has moved or flashed, a denoised copy of the frame stands in for the neighbour. So
nothing leaves a trail, and less noise is left everywhere. After Hasinoff et al., "Burst photography
for high dynamic range and low-light imaging on mobile cameras".
"""

from dataclasses import dataclass, replace

import numpy as np

from imrestore.image.arrays import Array
from imrestore.image.missing import missing_in
from imrestore.image.sampling import blocks, shrunk
from imrestore.noise import Speckle
from imrestore.noise.profile import NoiseProfile
from imrestore.priors.smoothing import smoothed
from imrestore.solvers.method import Method
from imrestore.steps.base import NEIGHBOUR, Shots
from imrestore.steps.diagnosis import Diagnosis, with_nan
from imrestore.steps.minimisation import Minimisation
from imrestore.steps.plan import Plan, Restored, Tile

WIDTHS = (1.0, 2.5, 6.0)  # of the blurs that part the scales
PILOT_STEPS = 20
AROUND = 2.0  # pixels, over which a difference's energy is averaged
TOLERANCE = (2, 3, 6, 12)  # by scale: energies over that of noise, at which half is rejected


@dataclass(frozen=True, kw_only=True, eq=False)
class Pooling(Plan):
    name: str = "time"
    action: str = "let neighbouring frames help each other"
    repairs: tuple[Plan, ...]  # that the frame has had
    pilot: Minimisation
    profile: NoiseProfile  # of the difference between two frames

    def run(self, tile: Tile) -> Restored:
        z = tile.pixels
        pilot = self.pilot.run(Tile(z, tile.place)).image.astype(z.dtype)
        level = self.profile.level(pilot.mean(axis=0))
        total, noise = z.copy(), self._energies_of_noise(z)
        for other in tile.neighbours:
            for repair in self.repairs:
                other = repair.run(Tile(other, tile.place)).image
            if (gaps := missing_in(other + z)) is not None:
                other = np.where(gaps, pilot, other)
            total += other
            changes, mends = (
                _scales(np.nan_to_num(z - other, posinf=0, neginf=0)),
                _scales(pilot - other),
            )
            for change, mend, usual, most in zip(changes, mends, noise, TOLERANCE, strict=True):
                excess = _smoothed(np.mean(change**2, axis=0), AROUND) / (most * usual * level)
                total += mend * (1 - 1 / (1 + excess.clip(max=100) ** 4))
        return Restored(total / (1 + len(tile.neighbours)))

    def _energies_of_noise(self, z: Array) -> list[float]:
        """Returns its variance in each scale."""
        even = self.profile.evened()
        noise = even.drawn(np.zeros((len(z), 128, 128), "f"), np.random.default_rng(0))
        return [float(np.mean(scale.astype(float) ** 2)) for scale in _scales(noise)]

    def bytes_for(self, shape: tuple[int, ...]) -> float:
        return 120 * float(np.prod(shape)) + self.pilot.bytes_for(shape)


def _smoothed(image: Array, width: float) -> Array:
    """Blurs the image along its last two axes."""
    planes = image.reshape(-1, *image.shape[-2:])
    return np.stack([smoothed(plane, width) for plane in planes]).reshape(image.shape)


def _scales(image: Array) -> list[Array]:
    """Returns parts that sum to the image, the finest first."""
    blurs = [image, *(_smoothed(image, width) for width in WIDTHS)]
    return [a - b for a, b in zip(blurs, [*blurs[1:], 0], strict=True)]


def pooling(
    shots: Shots, found: Diagnosis, repairs: list[Plan], pilot: Minimisation
) -> tuple[Pooling, Diagnosis] | None:
    """Returns the plan and the diagnosis of its output, unless the frames have little to give."""
    others = [with_nan(blocks(shot.pixels)) for shot in shots if shot.role == NEIGHBOUR]
    if not (others and (noise := found.noise) and noise.sigma) or noise.has_outliers:
        return None
    if min((own := with_nan(blocks(shots[0].pixels))).shape[-2:]) < 8:
        return None
    if isinstance(noise, Speckle) and noise.power:  # the mean of amplitudes would lose power
        return None
    # Speckle and fixed patterns stay from frame to frame. Only what is renewed averages out.
    profile = noise.profile_by_value(own.shape[1])
    usual = 2 * profile.deviation**2 * profile.level(shrunk(own.mean(axis=1), 8))
    ratios = np.array([shrunk(np.mean((own - other) ** 2, axis=1), 8) / usual for other in others])
    ratios = ratios[:, shrunk(abs(own - np.roll(own, 1, -1)).mean(axis=1), 8) > 0]  # no surround
    if not ratios.size or not (alike := ratios < 2).mean() > 0.2:
        return None
    renewed, count = min(float(np.median(ratios[alike])), 1), 1 + len(others)
    if (left := 1 - renewed + renewed / count) > 0.9:
        return None
    plan = Pooling(
        shape=shots[0].shape,
        found=("neighbouring frames alike",),
        margin=pilot.margin,
        period=pilot.period,
        repairs=tuple(repairs),
        pilot=replace(pilot, method=Method(max_iter=PILOT_STEPS)),
        profile=profile.scaled((2 * renewed) ** 0.5),
    )
    mends = replace(plan, repairs=())
    sample = np.stack(
        [mends.run(Tile(z, neighbours=rest)).image for z, *rest in zip(own, *others, strict=True)]
    )
    weaker = replace(noise, sigma=noise.sigma * left**0.5)
    return plan, replace(found, sample=sample, values=sample, noise=weaker)
