"""Finds an experiment's pictures, and cuts, resizes and masks them as it asks."""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec import structs

from imrestore.config import Settings
from imrestore.errors import ConfigError, RestoreError, reworded, unknown, warn
from imrestore.image.arrays import Array, shape_text
from imrestore.image.colour import LUMA, mixed
from imrestore.io import formats
from imrestore.parsing import number
from imrestore.run.experiments.spec import Image, Spec, located
from imrestore.run.folders import Search, is_folder
from imrestore.run.inputs import Inputs
from imrestore.run.memory import Budget
from imrestore.run.request import PIPE, Job, Request
from imrestore.run.stages import Stage


class Classic(NamedTuple):
    stems: tuple[str, ...]  # of its file, besides its name: first its number in Set12
    stand_in: str  # a file that scikit-image installs
    side: int


CLASSICS = {
    "cameraman": Classic(("01",), "camera.png", 256),
    "house": Classic(("02",), "coins.png", 256),
    "peppers": Classic(("03", "pepper"), "coffee.png", 256),
    "starfish": Classic(("04",), "ihc.png", 256),
    "monarch": Classic(("05",), "gravel.png", 256),
    "airplane": Classic(("06",), "rocket.jpg", 256),
    "parrot": Classic(("07",), "chelsea.png", 256),
    "lena": Classic(("08", "lenna"), "astronaut.png", 512),
    "barbara": Classic(("09",), "brick.png", 512),
    "boat": Classic(("10", "boats"), "motorcycle_left.png", 512),
    "man": Classic(("11",), "astronaut.png", 512),
    "couple": Classic(("12",), "camera.png", 512),
    "girl": Classic((), "chelsea.png", 256),
    "phantom": Classic((), "phantom.png", 400),
}
PHANTOM = "phantom"  # Shepp and Logan's, for which scikit-image's is no stand-in


def with_images_found(spec: Spec, home: Path, folder: Path | None) -> Spec:
    """Returns the experiment with a file for each image, except for those that get a stand-in.

    `home` is the experiment file's folder, and `folder` is that of --images.
    """
    if folder and not is_folder(folder):
        raise ConfigError(f"--images {folder}: no such folder; check the path")
    listed = _pictures_in(folder) if folder else []
    places = [place for place in (folder, home, Path.cwd()) if place]

    def found(images: list[Image]) -> list[Image]:
        each = [_found(image, places, listed) for image in images]
        return each if spec.command == "merge" else [one for e in each for one in _expanded(e)]

    images = found(spec.images)
    cases = [structs.replace(case, images=found(case.images)) for case in spec.cases]
    named = [*images, *(image for case in cases for image in case.images)]
    if folder and not any(image.file for image in named):
        if named:
            warn(f"{folder} has none of the named pictures, so its own are used")
        images = found([Image(name=folder.resolve().name, file=str(folder.absolute()))])
        cases = [structs.replace(case, images=[]) for case in cases]
    spec = structs.replace(spec, images=images, cases=cases)
    if not all(case.images for case in spec.whole_cases):
        raise ConfigError("there are no images; list them under `images`, or give --images FOLDER")
    return spec


def _pictures_in(folder: Path) -> list[Path]:
    return list(Search(False, []).images(folder))


def _found(image: Image, places: list[Path], listed: list[Path]) -> Image:
    name = image.file or image.name
    classic = None if image.file else CLASSICS.get(name.lower())
    if not classic and os.path.lexists(file := located(name, *places)):
        return structs.replace(image, file=file)
    stem = formats.split_name(Path(name))[0].lower() if formats.named(Path(name)) else name.lower()
    by_stem = {formats.split_name(path)[0].lower(): path for path in reversed(listed)}
    for option in (stem, *(CLASSICS[stem].stems if stem in CLASSICS else ())):
        if option in by_stem:
            file = str(by_stem[option].absolute())
            return structs.replace(image, file=file, grey=image.grey or bool(classic))
    if classic:
        return image
    if Path(name).suffix or image.file:
        raise ConfigError(f"the image {name}: no such file; check the path, or give --images")
    raise unknown("image", name, [known.title() for known in CLASSICS])


def _expanded(image: Image) -> list[Image]:
    """Returns the pictures of a folder, or else the image itself."""
    if not (image.file and is_folder(image.file)):
        return [image]
    if not (paths := _pictures_in(Path(image.file))):
        raise ConfigError(f"{image.file} holds no images; give another folder")
    return [structs.replace(image, name=path.name, file=str(path)) for path in paths]


def stand_in_for(image: Image) -> str | None:
    """Returns the name of the picture that is used in place of this one, if any is."""
    if image.file or image.name.lower() == PHANTOM:
        return None
    return Path(CLASSICS[image.name.lower()].stand_in).stem


def is_used_as_it_is(image: Image) -> bool:
    return bool(image.file) and image.crop is None and not (image.grey or image.size)


def prepared(image: Image) -> Array:
    """Returns the pixels, made grey, cropped and resized in that order."""
    with reworded(lambda message: f"{image.name}: {message}"):
        pixels = read(Path(image.file)) if image.file else _shipped(CLASSICS[image.name.lower()])
        if image.grey:
            pixels = _grey(pixels)
        if image.crop is not None:
            pixels = _cropped(pixels, image.crop)
        return _resized(pixels, image.size) if image.size else pixels


def read(path: Path) -> Array:
    request = Request("denoise", (Stage("denoise", Settings()),))
    frames = Inputs(request, Job(str(path), path, PIPE), Budget(None)).frames
    if len(frames) > 1:
        raise RestoreError("it is a stack of several images; give one")
    return frames[0][...]


def _shipped(classic: Classic) -> Array:
    """Reads the file itself, since `skimage.data` would download one that is missing."""
    package = find_spec("skimage")
    assert package and package.origin
    path = Path(package.origin).parent / "data" / classic.stand_in
    if not path.is_file():
        raise RestoreError(f"this scikit-image has no {path.name} to stand in; give --images")
    pixels = _grey(read(path))
    return _resized(_cropped(pixels, min(pixels.shape[1:])), classic.side)


def _grey(pixels: Array) -> Array:
    return mixed(LUMA, pixels) if len(pixels) == 3 else pixels


def _cropped(pixels: Array, crop: int | tuple[int, int, int, int]) -> Array:
    rows, columns = pixels.shape[-2:]
    if isinstance(crop, int):
        crop = ((rows - crop) // 2, (columns - crop) // 2, crop, crop)
    top, left, height, width = crop
    if height < 1:
        raise ConfigError(f"crop cannot be {height}; give the side of a square, in pixels")
    if min(top, left) < 0 or top + height > rows or left + width > columns:
        raise ConfigError(f"it is {shape_text((rows, columns))}, too small for its crop; crop less")
    return pixels[..., top : top + height, left : left + width]


def _resized(pixels: Array, side: int) -> Array:
    """Returns the picture with its shorter side so long, in the same proportions."""
    from skimage.transform import resize

    *planes, rows, columns = pixels.shape
    factor = side / min(rows, columns)
    return resize(pixels, (*planes, round(rows * factor), round(columns * factor)))


class Holes(NamedTuple):
    """A mask that is made up: `random:SHARE` of the pixels, or a middle `square:SIDE`."""

    kind: str
    amount: float

    @classmethod
    def parsed(cls, text: str) -> "Holes":
        kind, _, amount = text.lower().partition(":")
        if kind not in ("random", "square"):
            raise ConfigError(f"mask {text}: no such file; give one, random:SHARE or square:SIDE")
        holes = cls(kind, number(amount, f"mask {kind}"))
        if not (0 < holes.amount < 1 if kind == "random" else holes.amount >= 1):
            raise ConfigError(f"mask {text}: a share lies between 0 and 1, and a side is 1 or more")
        return holes

    def drawn(self, size: tuple[int, ...], seed: int) -> Array:
        if self.kind == "random":
            return np.random.default_rng(seed).random(size) < self.amount
        side = int(self.amount)
        if side >= min(size):
            raise ConfigError(f"a hole of {side} is too large for {shape_text(size)}; cut less")
        mask = np.zeros(size, bool)
        mask[*(slice((n - side) // 2, (n + side) // 2) for n in size)] = True
        return mask
