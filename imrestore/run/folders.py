"""Which files of a folder are restored, and why the others are not."""

import os
import stat
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from imrestore.errors import RestoreError
from imrestore.io import formats
from imrestore.run import records

TAGS = (".restored", ".restored.mask", ".degraded", ".report")
NOT_ALWAYS_IMAGES = (".mat", ".cfl", ".raw")
RESULT, SUBFOLDER = "a result of imrestore; name it to restore it", "a folder; add --recursive"


def is_our_own(path: Path) -> bool:
    stem = formats.split_name(path)[0].lower()
    # A PSF or a mask of ours is named after a whole file, as in photo.png.psf.tif.
    whole, _, tag = stem.rpartition(".")
    return stem.endswith(TAGS) or (tag in ("psf", "mask") and bool(formats.named(Path(whole))))


def not_read(paths: Iterable[Path]) -> dict[str, list[Path]]:
    """Groups files of unsupported formats by their cause and its way out."""
    groups = defaultdict[str, list[Path]](list)
    for path in paths:
        title = formats.unsupported(b"", path) or path.suffix
        groups[f"imrestore does not read {title}; {formats.how_to_convert(title)}"].append(path)
    return groups


def is_folder(name: str | Path) -> bool:
    """One of files, and not one that is itself an image."""
    # Path.is_dir raises if the name is too long.
    return os.path.isdir(name) and not formats.sniff(Path(name))  # noqa: PTH112


def identity(path: Path) -> object:
    """Equal for two names of one file, whether or not it exists yet."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    except ValueError:  # no file can have that name
        return path
    return status.st_dev, status.st_ino


def file_type(path: Path) -> int | None:
    """One of the `stat.S_IF…`, or None if nothing of that name can be reached."""
    with suppress(OSError, ValueError):
        return stat.S_IFMT(path.stat().st_mode)
    return None


class Search:
    """It passes over what the run reads otherwise, such as a mask, and where it writes."""

    def __init__(self, recursive: bool, read: Iterable[Path], written: Iterable[Path] = ()) -> None:
        self._recursive = recursive
        self._read = list(read)
        self._spoken_for = set(map(identity, self._read))
        self._written = set(map(identity, written))
        self._passed_over: list[Path] = []
        self.skipped: dict[str, list[Path]] = defaultdict(list)  # by reason
        self.unread: list[Path] = []  # images in a format that we do not read
        self.failed: dict[str, str] = {}  # the error, by name

    def images(self, folder: Path) -> Iterator[Path]:
        try:
            entries = sorted(folder.iterdir())
        except OSError as error:
            self.failed[str(folder)] = f"{error.strerror}; check its permissions"
            return
        for path in entries:
            if self._is_clutter(path):
                continue
            if identity(path) in self._written:
                self._passed_over.append(path)
            elif reason := self._reason_to_skip(path):
                self.skipped[reason].append(path)
            elif is_folder(path):
                yield from self.images(path)
            elif formats.named(path) or formats.sniff(path):
                yield path
            elif path.suffix.lower() in formats.OTHER_IMAGES:
                self.unread.append(path)
            else:
                self.skipped["not an image that imrestore reads"].append(path)

    def images_passed_over(self) -> Iterator[Path]:
        """Yields the images that it would have found, if the run did not write where they are."""
        for path in self._passed_over:
            if not self._reason_to_skip(path):
                within = Search(self._recursive, self._read)
                yield from within.images(path) if is_folder(path) else [path]

    def _is_clutter(self, path: Path) -> bool:
        """What nobody would expect to be restored."""
        name = path.name
        hidden = name.startswith("._") or (name.startswith(".") and not formats.named(path))
        record = name.endswith((".log.csv", ".report.png"))
        return hidden or record or identity(path) in self._spoken_for

    def _reason_to_skip(self, path: Path) -> str | None:
        if path.name.startswith("."):
            return "hidden"
        record = records.read_if_sound(path)
        if is_our_own(path) or (record and record.role in ("mask", "psf")):
            return RESULT
        if is_folder(path):
            if not self._recursive:
                return SUBFOLDER
            return "a link to a folder" if path.is_symlink() else None
        if file_type(path) not in (stat.S_IFREG, stat.S_IFDIR, None):
            return "not a file"  # reading a named pipe would wait for ever
        return _reason_by_format(path)


def _reason_by_format(path: Path) -> str | None:
    """Such files lie beside the pictures of many folders, and must not fail their runs."""
    if path.suffix.lower() in NOT_ALWAYS_IMAGES:
        return "may not be an image; name it to restore it"
    if (entry := formats.named(path)) and (entry.written_as or entry.suffix == ".dng"):
        try:
            formats.load(entry).check_installed()
        except RestoreError as error:
            return str(error)
    return None
