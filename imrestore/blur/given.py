"""What `--blur` gives, and how that is fitted to the channel and the voxels of an image."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from imrestore.blur import measured
from imrestore.blur.model import BlurModel, ChannelBlurs
from imrestore.blur.optics import Lens, microscope_psf, microscope_reach
from imrestore.blur.shapes import blur_model, normalised, read_psf
from imrestore.blur.stars import FEWEST, StarField
from imrestore.blur.syntax import MICROSCOPES, parse_blur
from imrestore.config import Limits, PerChannel
from imrestore.errors import ConfigError, RestoreError, warn
from imrestore.image.arrays import Array, shape_text
from imrestore.image.origin import Optics, Origin
from imrestore.image.shot import Shot

COARSEST = 20.0  # µm: a larger pixel is a size for printing, and not one in the specimen
IMMERSIONS = ((0.95, 1.0), (1.27, 1.333), (np.inf, 1.515))  # air, water, oil, by their largest NA


class Source(ABC):
    @abstractmethod
    def fitted(self, shot: Shot, exact: bool) -> BlurModel:
        """If `exact`, only what would spoil the result is mended."""


@dataclass(frozen=True)
class Named(Source):
    text: str
    limits: Limits

    def __post_init__(self) -> None:
        blur_model(self.text, self.limits)  # a mistake shows before any file is read

    def fitted(self, shot: Shot, exact: bool) -> BlurModel:
        return blur_model(self.text, self.limits, shot.spacing)


@dataclass(frozen=True)
class Microscope(Source):
    kind: str
    numbers: list[float]

    def fitted(self, shot: Shot, exact: bool) -> BlurModel:
        origin, size = shot.origin, shot.shape[1:]
        lens, voxel, confocal = self._lens(origin), origin.voxel, self.kind == "confocal"
        if not voxel or voxel[-1] > COARSEST:
            cause = f"{voxel[-1]:g} µm is too large for" if voxel else "the file does not give"
            raise ConfigError(
                f"--blur {self.kind}: {cause} the size of a voxel; give "
                f"--spacing {'Z,Y,X'[-2 * len(size) + 1 :]} in micrometres"
            )
        if not 1 / 50 < voxel[-1] / lens.airy_radius < 4:
            warn(
                f"pixels of {voxel[-1]:g} µm hardly suit a lens that resolves "
                f"{lens.airy_radius:.2g} µm; if that is wrong, give --spacing in micrometres"
            )
        psf = microscope_psf(lens, confocal, voxel, microscope_reach(lens, confocal, voxel, size))
        remark = (
            f"{self.kind} NA {lens.aperture:g}, {1e3 * lens.wavelength:g} nm, "
            f"index {lens.immersion:g}"
        )
        return BlurModel(psf, of_microscope=True, remarks=(remark,))

    def _lens(self, origin: Origin) -> Lens:
        known = origin.optics._replace(**dict(zip(Optics._fields, self.numbers, strict=False)))
        aperture, nanometres, immersion = known
        if not (aperture and nanometres):
            raise ConfigError(
                f"the file does not give the {'wavelength' if aperture else 'aperture'}; "
                f"write --blur {self.kind}:NA,NANOMETRES[,INDEX]"
            )
        immersion = immersion or next(index for most, index in IMMERSIONS if aperture <= most)
        if not 100 <= nanometres <= 3000:
            raise ConfigError(
                f"no lens works at {nanometres:g} nm; give the wavelength in nanometres, as in "
                f"--blur {self.kind}:1.4,520"
            )
        if not 0.01 <= aperture < immersion < 3:
            raise ConfigError(
                f"no lens has NA {aperture:g} at index {immersion:g}; write "
                f"--blur {self.kind}:NA,NANOMETRES,INDEX with the NA below the index, as in "
                f"{self.kind}:1.4,520,1.515"
            )
        return Lens(aperture, nanometres / 1e3, immersion)


@dataclass(frozen=True)
class Stars(Source):
    size: int | None

    def fitted(self, shot: Shot, exact: bool) -> BlurModel:
        if blur := StarField(shot.pixels).blur(self.size):
            return blur
        raise RestoreError(
            f"too few stars or beads: --blur stars needs {FEWEST} that are bright, isolated, "
            "unsaturated and alike; crop one and give it as --blur FILE, or give --blur "
            "gaussian:SIGMA"
        )


@dataclass(frozen=True)
class Measured(Source):
    psf: Array
    voxel: tuple[float | None, ...]
    colours: tuple[Source, ...] = ()  # which serve a colour picture instead

    @cached_property
    def _cleaned(self) -> tuple[Array, bool, Array | None]:
        """The PSF alone, whether it had a background, and the offset of a bead."""
        level = measured.background(self.psf)
        psf = measured.without_background(self.psf, *level) if level else self.psf
        return psf, bool(level), measured.bead_offset(psf)

    def fitted(self, shot: Shot, exact: bool) -> BlurModel:
        (psf, had_background, offset), size = self._cleaned, shot.shape[1:]
        done = ["background removed"] * had_background
        volume = psf.ndim == len(size) == 3
        refined = volume and not exact and (had_background or measured.is_hazy(psf))
        if offset is not None and abs(offset).max() > (0.05 if refined else 0.9):
            psf = measured.recentred(psf, offset)
            done.append("centred")
        if set(ratios := self._ratios(shot.origin)) != {1}:
            psf = measured.rebinned(psf, ratios)
            done.append("resampled")
        if volume and (part := measured.cropped(psf, size)).shape != psf.shape:
            psf = part
            done.append("cropped")
        if not psf.sum() > 0:
            raise ConfigError(
                f"the PSF has no light within the {shape_text(size)} voxels about its centre; "
                "crop it around its peak"
            )
        psf = measured.evened(psf) if refined else psf
        if not done and not refined:
            return BlurModel(psf)
        remarks = (f"PSF repaired ({', '.join(done)})",) if done else ()
        return BlurModel(psf / psf.sum(), of_microscope=refined, remarks=remarks)

    def _ratios(self, origin: Origin) -> tuple[float, ...]:
        """Of the image's voxel to the PSF's."""
        same, voxel = (1.0,) * self.psf.ndim, origin.voxel
        # A spacing that ends in 1 gives only proportions.
        if not voxel or len(voxel) < len(same) or voxel[-1] == 1:
            return same
        ratios = [
            h / own if own and max(h, own) < COARSEST else 1.0
            for h, own in zip(voxel[-len(same) :], self.voxel, strict=True)
        ]
        if not 1 / 8 <= min(ratios) <= max(ratios) <= 16:
            warn(
                "the PSF's voxel size is too far from the image's to be right, so the PSF is not "
                "resampled; correct it, or give the image's with --spacing in micrometres"
            )
            return same
        return tuple(ratio if abs(ratio - 1) > 0.01 else 1.0 for ratio in ratios)


class GivenBlur:
    """One source for all channels, or one for each."""

    def __init__(self, blur: Any, limits: Limits) -> None:
        blurs = blur if isinstance(blur, PerChannel) else [blur]
        self.sources = [source for each in blurs for source in _sources(each, limits)]

    def fitted(self, shot: Shot, exact: bool) -> BlurModel:
        """Returns the blur of a shot, which is one of a file's channels or holds them all."""
        origin, shape = shot.origin, shot.shape
        sources, channels = self.sources, origin.channels if origin.channels > 1 else shape[0]
        if len(sources) == 1 and isinstance(only := sources[0], Measured):
            sources = list(only.colours) if len(only.colours) == shape[0] else sources
        if len(sources) not in (1, channels):
            raise ConfigError(
                f"{len(sources)} blurs were given for {channels} channel{'s' * (channels > 1)}; "
                "give one blur, or one for each channel"
            )
        if origin.channels > 1 and len(sources) > 1:
            sources = [sources[origin.channel]]
        blurs = [source.fitted(shot, exact) for source in sources]
        if len(blurs) == 1:
            return blurs[0]
        if any(blur.varying for blur in blurs):
            raise RestoreError("a varying blur must serve all colours; give it alone")
        return ChannelBlurs.of(blurs)


def _sources(blur: Any, limits: Limits) -> list[Source]:
    if not isinstance(blur, str):
        several = getattr(blur, "ndim", 0) == 4
        return [_measured(psf, {}, "the PSF", limits) for psf in (blur if several else [blur])]
    if isinstance(spec := parse_blur(blur), Path):
        values, axes, voxel = read_psf(spec, limits)
        name, colours = f"{spec}: the PSF", values if "S" in axes else values[None]
        values, axes = colours.mean(axis=0), axes.lstrip("S")
        channels = np.moveaxis(values, axes.index("C"), 0) if "C" in axes else [values]
        sources = [_measured(psf, voxel, name, limits) for psf in channels]
        if len(sources) == 1 and measured.differ(colours):
            apart = tuple(_measured(psf, voxel, name, limits) for psf in colours)
            return [replace(sources[0], colours=apart)]
        return list(sources)
    kind, numbers = spec
    if kind == "stars":
        return [Stars(int(numbers[0]) if numbers else None)]
    return [Microscope(kind, numbers) if kind in MICROSCOPES else Named(blur, limits)]


def _measured(values: Any, voxel: dict[str, float], name: str, limits: Limits) -> Measured:
    psf = normalised(values, name, limits)
    psf = psf[0] if psf.ndim == 3 and len(psf) == 1 else psf
    if measured.is_inverted(psf):
        raise ConfigError(
            f"{name} is a dark spot on a bright ground; invert it, so that light is bright"
        )
    return Measured(psf, tuple(map(voxel.get, "ZYX"[-psf.ndim :])))
