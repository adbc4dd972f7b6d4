"""The record of a run, `.imrestore/NAME.json` beside each output: its format, and reading it.

A record may have come with a folder from anywhere. Nothing that it names is ever written to.
"""

import hashlib
import json
import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from imrestore.errors import RestoreError

FORMAT = 1  # rises only if older releases would misread a record, since they ignore new keys
FOLDER = ".imrestore"
LONGEST_NAME = 255  # bytes
LARGEST = 16 << 20  # bytes
RESULT = "result"


class File(Struct, frozen=True):
    """`path` is relative to the output's folder. A pipe has neither a path nor a checksum."""

    path: str | None = None
    checksum: str | None = None


class Sources(Struct, frozen=True, kw_only=True):
    """The files that an output was made from."""

    input: File
    parts: tuple[File, ...] = ()  # the shots of a burst, or the files that are read as one volume
    series: str | None = None  # for a slice, one checksum of all that were restored with it
    companions: dict[str, File] = {}  # such as a mask, by the option that names it

    def has_content_of(self, other: "Sources") -> bool:
        """Names do not count, so that folders may move. A pipe is never the same twice."""
        known = all(file.checksum for file in (self.input, *self.companions.values()))
        return known and self._checksums() == other._checksums()

    def _checksums(self) -> tuple[object, ...]:
        companions = {option: file.checksum for option, file in self.companions.items()}
        return [file.checksum for file in self.parts or [self.input]], self.series, companions


class Record(Sources, frozen=True, kw_only=True):
    format: int
    version: str  # of imrestore
    command: str
    output: File
    role: str = RESULT  # or degraded, unrounded, mask or psf
    saved_from_view: bool = False
    config: dict[str, Any]  # every setting, as in a config file
    config_files: tuple[File, ...] = ()  # that the config names, such as a PSF
    options: dict[str, str | int | bool] = {}  # that shape the pixels, and are not settings
    found: dict[str, Any] = {}  # the keys of the JSON line

    @property
    def files(self) -> list[File]:
        return [self.input, *self.parts, *self.companions.values(), *self.config_files]


class Unreadable(RestoreError):
    """There is a record, but it says nothing that can be used."""


def folder_of(output: Path) -> Path:
    """Returns the folder that a record's paths start from. Links to one output share its record."""
    return Path(os.path.realpath(output)).parent


def path_of(output: Path) -> Path:
    real = Path(os.path.realpath(output))
    name = f"{real.name}.json"
    if len(os.fsencode(name)) > LONGEST_NAME:
        name = f"{hashlib.sha256(os.fsencode(real.name)).hexdigest()}.json"
    return real.parent / FOLDER / name


def read(output: Path) -> Record | None:
    """Returns the output's record, or None if it has none. Raises `Unreadable` for a bad one."""
    path = path_of(output)
    name = f"its record {FOLDER}/{path.name}"
    try:
        status = path.lstat()
        if not stat.S_ISREG(status.st_mode) or status.st_size > LARGEST:
            raise Unreadable(f"{name} is damaged")
        tree = json.loads(path.read_bytes())
        if tree["format"] > FORMAT:
            raise Unreadable(f"{name} is from a later imrestore")
        record = msgspec.convert(tree, Record)
        for file in record.files:
            if b"\0" in os.fsencode(file.path or ""):
                raise Unreadable(f"{name} is damaged")
        return record
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise Unreadable(f"{name} cannot be read ({error.strerror})") from None
    except Unreadable:
        raise
    except (ValueError, TypeError, KeyError, RecursionError):
        raise Unreadable(f"{name} is damaged") from None


def read_if_sound(output: Path) -> Record | None:
    with suppress(Unreadable):
        return read(output)
    return None


def encoded(record: Record) -> bytes:
    """Python's own JSON can hold a file's name that is not valid Unicode."""
    return json.dumps(msgspec.to_builtins(record), indent=1, allow_nan=False).encode() + b"\n"


def checksum(path: Path) -> str | None:
    """Returns the SHA-256 of a file, or of a folder's names and files. None if it is unreadable."""
    with suppress(OSError, ValueError):
        if path.is_dir():
            files = sorted(file for file in path.rglob("*") if file.is_file())
            return combined(f"{f.relative_to(path).as_posix()} {checksum(f)}" for f in files)
        if path.is_file():
            with path.open("rb") as file:
                return f"sha256:{hashlib.file_digest(file, 'sha256').hexdigest()}"
    return None


def combined(checksums: Iterable[str | None]) -> str:
    lines = "\n".join(map(str, checksums))
    return f"sha256:{hashlib.sha256(os.fsencode(lines)).hexdigest()}"


def relative(path: Path, folder: Path) -> str:
    """Returns the way from a real folder to the path."""
    real = Path(os.path.realpath(path.parent), path.name)
    try:
        return Path(os.path.relpath(real, folder)).as_posix()
    except ValueError:  # on Windows, there is none to another drive
        return path.name
