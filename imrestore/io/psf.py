"""Writes a PSF in a form that `--blur` reads back."""

from pathlib import Path

import numpy as np

from imrestore.errors import ConfigError, warn
from imrestore.image.arrays import Array
from imrestore.image.pixels import from_unit
from imrestore.io import formats, images
from imrestore.io.disk import atomic
from imrestore.io.picture import Picture

TEXT = {".txt": " ", ".csv": ",", ".tsv": "\t"}  # with what parts the cells
SUFFIXES = (".npy", ".tif", ".tiff", ".png", *TEXT)


def check_psf_name(path: Path | None) -> None:
    if path and path.suffix.lower() not in SUFFIXES:
        raise ConfigError(f"--save-psf {path}: the name must end in one of {', '.join(SUFFIXES)}")


def holds_channels(path: Path) -> bool:
    return path.suffix.lower() not in (".png", *TEXT)


def check_holds(path: Path, psf: Array) -> None:
    suffix = path.suffix.lower()
    if psf.ndim > 2 and suffix in (".png", *TEXT):
        raise ConfigError(f"--save-psf {path}: this PSF is 3-D; write .tif or .npy")
    if suffix == ".png" and psf.min() < 0:
        raise ConfigError(f"--save-psf {path}: PNG holds no negative weight; write .tif or .npy")


def write_psf(path: Path, psf: Array) -> None:
    check_holds(path, psf)
    psf, suffix = psf.astype(np.float64), path.suffix.lower()
    if suffix in TEXT:
        with atomic(path) as file:
            np.savetxt(file, psf, "%.17g", TEXT[suffix])
        return
    if suffix == ".png":
        warn(f"{path} holds the PSF rounded to 16 bits; .tif, .npy and .txt hold it exactly")
        psf = from_unit(psf / psf.max(), np.uint16)
    picture = Picture(psf, "CZYX"[-psf.ndim :])
    images.write(path, picture, formats.load(formats.for_output(path)))
