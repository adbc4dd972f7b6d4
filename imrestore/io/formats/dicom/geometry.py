"""Where DICOM's frames lie, and how that is said once they have been resized."""

import copy
from typing import Any, NamedTuple

import numpy as np

from imrestore.image.arrays import Array
from imrestore.io.formats.dicom.attributes import GROUPS, decimal, first, holders
from imrestore.io.geometry import Zoom

NEAR = 1e-2  # millimetres, within which two places are one
PARALLEL = 2e-3  # within which two direction cosines are one, as some are written with 3 digits
UNEVEN = 0.1  # of the usual gap between slices
SPACINGS = (
    "PixelSpacing",
    "ImagerPixelSpacing",
    "ImagePlanePixelSpacing",
    "NominalScannedPixelSpacing",
)


class Stacking(NamedTuple):
    order: Array  # the frames' numbers, by time and depth
    affine: Array  # as in Picture
    is_even: bool

    @property
    def gap(self) -> float:
        """From one slice to the next, across them, in millimetres."""
        normal = np.cross(*self.affine[:3, :2].T)
        return float(abs(normal @ self.affine[:3, 2]) / np.linalg.norm(normal))


def frames_of(dataset: Any) -> list[Any]:
    """Returns for each frame a data set in which its own attributes are found first."""
    from pydicom import Dataset

    frames = []
    for own in dataset.get(GROUPS[1]) or ():
        frames.append(frame := Dataset())
        setattr(frame, GROUPS[0], [own, *(dataset.get(GROUPS[0]) or ())])
    return frames


def stacking(frames: list[Any]) -> Stacking | None:
    """Returns how the frames make a volume at one time or at several, if they do."""
    places, cosines = (
        [first(f, f"Image{key}Patient") for f in frames] for key in ("Position", "Orientation")
    )
    if not frames or any(value is None for value in (*places, *cosines)):
        return None
    at, (ways, *others) = np.array(places, float), np.array(cosines, float).reshape(-1, 2, 3)
    normal = np.cross(*ways)
    if not np.allclose(others or ways, ways, atol=PARALLEL) or np.linalg.norm(normal) < 0.5:
        return None
    heights = at @ normal
    levels = np.sort(heights)[np.diff(np.sort(heights), prepend=-np.inf) > NEAR]
    depth = np.searchsorted(levels, heights + NEAR / 2) - 1
    if np.ptp(np.bincount(depth)):
        return None
    keys = ("TemporalPositionIndex", "TemporalPositionIdentifier", "InstanceNumber")
    times = [[int(first(frame, key) or 0) for frame in frames] for key in keys[::-1]]
    order = np.lexsort([*times, depth]).reshape(len(levels), -1).T
    ends = at[order[0, [0, -1]]]
    step = (
        (ends[1] - ends[0]) / (len(levels) - 1)
        if len(levels) > 1
        else normal * float(first(frames[0], "SliceThickness") or 1)
    )
    down, across = np.array(first(frames[0], "PixelSpacing") or (1, 1), float)
    affine = np.eye(4)
    affine[:3] = np.column_stack([across * ways[0], down * ways[1], step, ends[0]])
    affine[:2] *= -1  # DICOM counts to the left and the back
    gaps = np.diff(levels)
    return Stacking(order, affine, not len(gaps) or bool(np.ptp(gaps) <= UNEVEN * np.median(gaps)))


def resized(dataset: Any, zoom: Zoom) -> Any:
    dataset = copy.deepcopy(dataset)
    sizes, cosines = first(dataset, "PixelSpacing"), first(dataset, "ImageOrientationPatient")
    # A position is that of the first pixel's centre.
    for holder in holders(dataset, "ImagePositionPatient") if sizes and cosines else ():
        shift = zoom.first_centre * np.array(sizes[::-1], float) @ np.reshape(cosines, (2, 3))
        _move(holder, "ImagePositionPatient", shift)
    if dataset.get("RTImagePosition") and (sizes := dataset.get("ImagePlanePixelSpacing")):
        _move(
            dataset, "RTImagePosition", zoom.first_centre * np.array(sizes[::-1], float) * [1, -1]
        )
    for key in SPACINGS:
        for holder in holders(dataset, key):
            holder[key].value = list(map(decimal, holder[key].value * zoom.steps[::-1]))
    for region in dataset.get("SequenceOfUltrasoundRegions") or ():
        for axis, times in zip("XY", zoom, strict=True):
            changes = {
                f"RegionLocationMin{axis}0": lambda v, times=times: round(v * times),
                f"RegionLocationMax{axis}1": lambda v, times=times: round((v + 1) * times) - 1,
                f"ReferencePixel{axis}0": lambda v, times=times: round(v * times),
                f"PhysicalDelta{axis}": lambda v, times=times: v / times,
            }
            for key, change in changes.items():
                if region.get(key) is not None:
                    region[key].value = change(region[key].value)
    return dataset


def _move(holder: Any, key: str, shift: Array) -> None:
    holder[key].value = list(map(decimal, np.array(holder[key].value, float) + shift))
