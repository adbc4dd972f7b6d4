"""Brings a sinogram into the form that the projector expects."""

from dataclasses import dataclass, replace

import numpy as np
from msgspec import structs

from imrestore.config import Settings
from imrestore.errors import warn
from imrestore.image.arrays import Array
from imrestore.steps.ct import sinogram
from imrestore.steps.ct.angles import angles_from
from imrestore.steps.ct.axis import rotation_axis
from imrestore.steps.ct.counts import attenuation
from imrestore.steps.ct.geometry import fan_distance
from imrestore.steps.ct.mirroring import is_full_turn
from imrestore.steps.ct.outliers import Outliers

OFFSET = 0.15  # of the detector: an axis this far from its middle was put there to see more


@dataclass(frozen=True)
class Arrangement:
    transposed: bool = False
    open_beam: float | None = None  # if the values are counts that came with no flat
    angles: Array | None = None  # if they are not as given
    centre: float | None = None  # on the wider detector
    added: tuple[int, int] = (0, 0)  # cells before and after, from the opposite views

    @classmethod
    def of(cls, z: Array, settings: Settings) -> "Arrangement":
        """Returns what a (detector, angle) sinogram needs, or the transpose of one."""
        given, model = settings.degradation, settings.model
        angles = None if given.angles is None else angles_from(given.angles, settings.limits)
        views, peak = sinogram.completed(z[None])
        if min(views.shape) < 4 or not np.ptp(views):
            return cls()
        guesses = settings.automatic and model.corrections != "never" and given.flat is None
        transposed = _is_transposed(views, angles, may_be_counts=guesses)
        views = views.T if transposed else views
        found = cls(transposed)
        air = sinogram.open_beam(views) if guesses else None
        if air:
            warn("it looks like counts, so the air beside the object is taken for --flat")
            views = attenuation(views / air)
            found = cls(transposed, air * peak)
        mends = model.corrections == "always" or model.corrections == model.lam == "auto"
        if mends and not fan_distance(given.geometry) and sinogram.is_truncated(views):
            return found._widened(Outliers.suspected_in(views).mended(views), angles, given.center)
        return found

    def _widened(self, views: Array, angles: Array | None, centre: float | None) -> "Arrangement":
        """Returns this with opposite views joined, if a full turn has its axis near one end."""
        cells, count = views.shape
        if angles is None:
            if not is_full_turn(views):
                return self
            angles = np.linspace(0, 360, count, endpoint=False)
        if len(angles) != count or np.ptp(angles) * (1 + 1.5 / count) <= 360:
            return self
        centre = rotation_axis(views, angles, 16) if centre is None else centre
        if centre is None or not OFFSET * cells < abs(centre - cells // 2) < cells / 2:
            return self
        extra = round(abs(2 * centre - cells))
        added = (extra, 0) if centre < cells / 2 else (0, extra)
        return replace(self, angles=angles, centre=round(centre + added[0], 2), added=added)

    def described(self, settings: Settings) -> Settings:
        """Returns the settings for the sinogram in that form."""
        if self.centre is None:
            return settings
        changed = structs.replace(settings.degradation, angles=self.angles, center=self.centre)
        return structs.replace(settings, degradation=changed)

    def applied(self, z: Array) -> Array:
        """Returns the sinogram, whose last axes are the two in question, in that form."""
        z = z.swapaxes(-1, -2) if self.transposed else z
        z = attenuation(z / self.open_beam) if self.open_beam else z
        if self.angles is None or self.centre is None:
            return z
        from scipy.ndimage import map_coordinates

        wide = np.pad(z, [(0, 0), self.added, (0, 0)])
        new = np.r_[: self.added[0], wide.shape[1] - self.added[1] : wide.shape[1]]
        turn = self.angles % 360
        order = np.argsort(turn)
        around = np.append(turn[order], turn[order[0]] + 360)
        later = np.interp(
            (turn + 180 - around[0]) % 360 + around[0], around, np.arange(len(around))
        )
        places = np.meshgrid(2 * self.centre - new - self.added[0], later, indexing="ij")
        wide[0, new] = map_coordinates(z[0][:, [*order, order[0]]], places, order=1, mode="nearest")
        return wide


def _is_transposed(views: Array, angles: Array | None, may_be_counts: bool) -> bool:
    if angles is not None and views.shape.count(len(angles)) == 1:
        return len(angles) == len(views)
    if any(map(sinogram.looks_like_transmission, (views, views.T))):
        air_at_the_sides = sinogram.open_beam(views.T) and not sinogram.open_beam(views)
        transposed = may_be_counts and bool(air_at_the_sides)
    else:
        transposed = sinogram.looks_transposed(views)
    if transposed:
        warn("it looks like (angle, detector), and is taken so; confirm that with --angles")
    return transposed
