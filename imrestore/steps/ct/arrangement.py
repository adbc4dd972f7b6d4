"""Brings a sinogram into the form that the projector expects."""

from dataclasses import dataclass

import numpy as np
from msgspec import structs

from imrestore.config import Settings
from imrestore.errors import ConfigError, warn
from imrestore.image.arrays import Array
from imrestore.image.missing import filled, missing_in
from imrestore.parsing import number
from imrestore.steps.ct import sinogram
from imrestore.steps.ct.angles import angles_from

OFFSET = 0.15  # of the detector: an axis this far from its middle was put there to see more


@dataclass(frozen=True)
class Arrangement:
    transposed: bool = False
    angles: Array | None = None  # if they are not as given
    centre: float | None = None  # on the wider detector
    added: tuple[int, int] = (0, 0)  # cells before and after, from the opposite views

    @classmethod
    def of(cls, z: Array, settings: Settings) -> "Arrangement":
        """From a (detector, angle) sinogram of line integrals, or from its transpose."""
        given, model = settings.degradation, settings.model
        angles = None if given.angles is None else angles_from(given.angles, settings.limits)
        mends = (
            model.lam == "auto" if model.corrections == "auto" else model.corrections == "always"
        )
        centre, widens = given.center, mends and not fan_distance(given.geometry)
        views = filled(z[None], missing_in(z[None]))[0].astype(float)
        if min(views.shape) < 4 or not np.ptp(views):
            return cls()
        views, count = views / abs(views).max(), None if angles is None else len(angles)
        if count and views.shape.count(count) == 1:
            transposed = count == len(views)
        else:
            shadow = any(map(sinogram.looks_like_transmission, (views, views.T)))
            transposed = sinogram.looks_transposed(views) and not shadow
            if transposed:
                warn("it looks like (angle, detector), and is taken so; confirm that with --angles")
        views = views.T if transposed else views
        cells, turned = len(views), np.linspace(0, 360, views.shape[1], endpoint=False)
        if angles is None and not sinogram.is_full_turn(views):
            return cls(transposed)
        angles = turned if angles is None else angles
        full = len(angles) == views.shape[1] and np.ptp(angles) * (1 + 1.5 / len(angles)) > 360
        if not (widens and full and sinogram.is_truncated(views)):
            return cls(transposed)
        centre = sinogram.rotation_axis(views, angles, 16) if centre is None else centre
        if centre is None or not OFFSET * cells < abs(centre - cells // 2) < cells / 2:
            return cls(transposed)
        extra = round(abs(2 * centre - cells))
        added = (extra, 0) if centre < cells / 2 else (0, extra)
        return cls(transposed, angles, round(centre + added[0], 2), added)

    def described(self, settings: Settings) -> Settings:
        """Returns the settings for the sinogram in that form."""
        if self.centre is None:
            return settings
        changed = structs.replace(settings.degradation, angles=self.angles, center=self.centre)
        return structs.replace(settings, degradation=changed)

    def applied(self, z: Array) -> Array:
        """Returns the sinogram, whose last axes are the two in question, in that form."""
        z = z.swapaxes(-1, -2) if self.transposed else z
        if self.angles is None or self.centre is None:
            return z
        from scipy.ndimage import map_coordinates

        wide = np.pad(z, [(0, 0), self.added, (0, 0)])
        new = np.r_[: self.added[0], wide.shape[1] - self.added[1] : wide.shape[1]]
        order = np.argsort(turn := self.angles % 360)
        around = np.append(turn[order], turn[order[0]] + 360)
        later = np.interp(
            (turn + 180 - around[0]) % 360 + around[0], around, np.arange(len(around))
        )
        places = np.meshgrid(2 * self.centre - new - self.added[0], later, indexing="ij")
        wide[0, new] = map_coordinates(z[0][:, [*order, order[0]]], places, order=1, mode="nearest")
        return wide


def fan_distance(geometry: str | None) -> float | None:
    """Returns how many cells lie between source and detector, or None for a parallel beam."""
    if geometry in (None, "parallel"):
        return None
    kind, _, given = str(geometry).partition(":")
    if kind != "fan" or given.count(",") != 1:
        raise ConfigError(f"geometry {geometry!r}: write parallel or fan:SOURCE,DETECTOR")
    source, detector = (number(part, f"geometry {geometry!r}") for part in given.split(","))
    if not (0 < source < 1e12 and 0 <= detector < 1e12):
        raise ConfigError(f"geometry {geometry!r}: give two distances from the axis, in cells")
    return source + detector
