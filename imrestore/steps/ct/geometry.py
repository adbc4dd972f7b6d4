"""Where the rays of a scan run."""

from dataclasses import dataclass

from imrestore.errors import ConfigError, RestoreError
from imrestore.image.arrays import Array
from imrestore.operators.fan import Fan
from imrestore.operators.radon import Radon
from imrestore.parsing import number


@dataclass(frozen=True, eq=False)
class Geometry:
    cells: int  # of the detector
    angles: Array  # in degrees
    centre: float | None = None  # the axis on the detector, if it is not the middle cell
    distance: float | None = None  # from source to detector as in Fan, or None for a parallel beam
    margin: int = 0  # pixels by which the slice is wider than the detector, on each side

    def __post_init__(self) -> None:
        if not 0 <= self.axis <= self.cells - 1:
            raise RestoreError(
                f"--center {self.axis:g} is off the detector; give 0 to {self.cells - 1}"
            )

    @property
    def axis(self) -> float:
        return self.cells // 2 if self.centre is None else self.centre

    def binned(self, binning: int, stride: int) -> "Geometry":
        """Returns the geometry with each `binning` cells joined, and one view out of `stride`."""
        cells = self.cells // binning
        centre = min(max((self.axis + 0.5) / binning - 0.5, 0), cells - 1)
        distance = self.distance and self.distance / binning
        return Geometry(cells, self.angles[::stride], centre, distance)

    def projector(self, rough: bool = True) -> Radon:
        """Returns the operator from slice to sinogram. A `rough` one only bounds its norm."""
        size = self.cells + 2 * self.margin
        if self.distance:
            return Fan(size, self.angles, self.distance, self.centre, self.cells, rough)
        return Radon(size, self.angles, self.centre, self.cells, rough)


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
