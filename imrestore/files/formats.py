"""Which format a file is in, and what each format can hold."""

import re
from pathlib import Path
from typing import NamedTuple

from imrestore.errors import ConfigError, unknown

ANY_TYPE = ()


class Format(NamedTuple):
    magic: bytes  # a pattern for the first bytes
    suffixes: tuple[str, ...]
    types: tuple[str, ...]  # of samples, narrowest first
    holds: tuple[str, ...]
    longest_side: int = 2**31 - 1


ALL = ("alpha", "cmyk", "icc", "exif", "xmp", "dpi", "stack")
FORMATS = {
    "png": Format(
        rb"\x89PNG\r\n\x1a\n", (".png",), ("uint8", "uint16"),
        ("alpha", "icc", "exif", "xmp", "dpi"), 1_000_000,
    ),
    "jpeg": Format(
        rb"\xff\xd8\xff", (".jpg", ".jpeg", ".jpe", ".jfif"), ("uint8",),
        ("cmyk", "icc", "exif", "xmp", "dpi"), 65500,
    ),
    "tiff": Format(rb"II[*+]\0|MM\0[*+]", (".tif", ".tiff", ".btf"), ANY_TYPE, ALL),
    "bmp": Format(rb"BM.{12}[\x0c-\x7c]\0\0\0", (".bmp",), ("uint8",), ("dpi",)),
    "pnm": Format(rb"P[1-6]\s", (".pnm", ".pgm", ".ppm", ".pbm"), ("uint8", "uint16"), ()),
    "webp": Format(
        rb"RIFF.{4}WEBP", (".webp",), ("uint8",), ("alpha", "icc", "exif", "xmp"), 16383
    ),
    "npy": Format(rb"\x93NUMPY", (".npy",), ANY_TYPE, ("alpha", "cmyk", "stack")),
}  # fmt: skip
BY_SUFFIX = {suffix: name for name, format in FORMATS.items() for suffix in format.suffixes}
HEAD = 32


def sniff(head: bytes) -> str | None:
    return next((name for name, f in FORMATS.items() if re.match(f.magic, head, re.S)), None)


def sniff_file(path: Path) -> str | None:
    try:
        if not path.is_file():
            return None  # reading a pipe would use it up
        with path.open("rb") as file:
            return sniff(file.read(HEAD))
    except OSError:
        return None


def format_for(path: Path) -> str:
    if not path.suffix:
        raise ConfigError(f"{path}: add an extension such as .png or, for a folder, a final /")
    if path.suffix.lower() not in BY_SUFFIX:
        raise ConfigError(f"{path}: {unknown('extension', path.suffix, BY_SUFFIX)}")
    return BY_SUFFIX[path.suffix.lower()]
