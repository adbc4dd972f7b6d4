"""What a folder holds: its pictures, and which of them is the result of which.

A record may say anything. The input that it names is only a claim, until it is `checked`.
"""

import hashlib
import os
import re
import stat
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct, ValidationError, convert

from imrestore import steps
from imrestore.errors import RestoreError
from imrestore.io import formats
from imrestore.run import records
from imrestore.run.account import DOUBTFUL, IMPROVED, LEFT_ALONE, VERDICTS, Account
from imrestore.run.folders import NOT_ALWAYS_IMAGES, identity, is_our_own
from imrestore.run.records import Record

MOST = 50_000  # files
RESTORED = ".restored"
KEPT = Account(LEFT_ALONE, "You kept the original.", [])
STATES = (DOUBTFUL, "failed", IMPROVED, "restored", LEFT_ALONE, "original kept", "not restored")
Stamp = tuple[int, ...]  # which changes when a file does


class ToldStep(Struct, frozen=True):
    name: str
    ran: bool


class Told(Struct, frozen=True):
    """What a record tells of the run. An older one has only the steps."""

    verdict: str = ""
    summary: str = ""
    warnings: tuple[str, ...] = ()
    steps: tuple[ToldStep, ...] = ()


@dataclass
class Entry:
    """One card of the sheet: a picture of the folder, or a result with the picture behind it."""

    original: Path | None = None
    result: Path | None = None
    record: Record | None = None
    damage: str = ""  # why the result's record cannot be read
    id: str = ""  # by which the page names it. It stays when the picture is restored.

    @property
    def path(self) -> Path:
        path = self.result or self.original
        assert path
        return path

    @cached_property
    def told(self) -> Told:
        try:
            return convert(self.record.found if self.record else {}, Told)
        except (ValidationError, UnicodeError):
            return Told()

    @property
    def state(self) -> str:
        if not self.result:
            return "not restored"
        if self.damage:
            return DOUBTFUL
        if self.told.summary == KEPT.summary:
            return "original kept"
        return self.told.verdict if self.told.verdict in VERDICTS else "restored"

    @property
    def summary(self) -> str:
        if self.damage:
            return f"{self.damage[0].upper()}{self.damage[1:]}."
        if self.result and not self.record:
            return "It has no record of what was done."
        return self.told.summary


@dataclass
class Listing:
    root: Path
    entries: list[Entry] = field(default_factory=list)
    pictures: set[Path] = field(default_factory=set)  # all that lie in the folder
    left_out: dict[str, list[Path]] = field(default_factory=lambda: defaultdict(list))  # by reason


def listed(folder: Path) -> Listing:
    """Lists a folder with its subfolders, in the order of the sheet. It opens only records, and
    files whose names give no format.
    """
    root = Path(os.path.realpath(folder))
    listing = Listing(root)
    found: list[Entry] = []
    for path in _pictures(root, listing.left_out):
        if len(found) == MOST:
            raise RestoreError(f"it holds more than {MOST:,} pictures; name a folder within it")
        found.append(entry_for(path))
    found = [entry for entry in found if not _is_side_file(entry)]
    listing.pictures = {entry.path for entry in found}
    _pair_by_name(found)
    uses = Counter(entry.original for entry in found if entry.result)
    listing.entries = [entry for entry in found if entry.result or not uses[entry.original]]
    originals = {entry.original for entry in found if not entry.result}
    for entry in listing.entries:
        shares_id = entry.original in originals and uses[entry.original] < 2
        entry.id = hashlib.sha256(
            os.fsencode(entry.original if entry.original and shares_id else entry.path)
        ).hexdigest()[:16]
    listing.entries.sort(key=lambda entry: STATES.index(entry.state))
    return listing


def _pictures(folder: Path, left_out: dict[str, list[Path]]) -> Iterator[Path]:
    try:
        with os.scandir(folder) as scan:
            items = sorted(scan, key=lambda item: _as_counted(item.name))
    except OSError as error:
        left_out[f"could not be opened ({error.strerror})"].append(folder)
        return
    for item in items:
        path = Path(item.path)
        if item.name.startswith(".") or item.name.endswith(".log.csv"):
            continue
        if item.is_symlink():
            left_out["links, which are not followed"].append(path)
        elif item.is_dir():
            yield from [path] if formats.sniff(path) else _pictures(path, left_out)
        elif path.suffix.lower() in NOT_ALWAYS_IMAGES:
            left_out["files that may not be pictures; view each by its name"].append(path)
        elif item.is_file() and (formats.named(path) or formats.sniff(path)):
            yield path
        elif path.suffix.lower() in formats.OTHER_IMAGES:
            left_out["formats that imrestore does not read"].append(path)
        else:
            left_out["not pictures"].append(path)


def _as_counted(name: str) -> list[str | int]:
    """A key that puts a2 before a10."""
    parts = re.split("([0-9]+)", name.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def entry_for(path: Path) -> Entry:
    """Reads the file's record, which tells a result from an original."""
    try:
        record = records.read(path)
    except records.Unreadable as error:
        return Entry(result=path, damage=str(error))
    if record and record.command != "degrade":  # whose outputs are there to be restored
        return Entry(_named_input(path, record), path, record)
    return Entry(result=path) if _stem(path).lower().endswith(RESTORED) else Entry(original=path)


def _stem(path: Path) -> str:
    return formats.split_name(path)[0]


def _named_input(result: Path, record: Record) -> Path | None:
    """None if the input was a pipe, a simulation's truth, or the result's own file."""
    name = record.input.path
    if not name or Path(name).anchor or record.command not in steps.STEPS:
        return None
    if record.options.get("simulate"):
        return None
    path = Path(os.path.normpath(result.parent / name))
    return None if path == result else path


def _is_side_file(entry: Entry) -> bool:
    """Whether it is a mask, a PSF, a report or a simulation's data."""
    if entry.record:
        return entry.record.role != records.RESULT
    return is_our_own(entry.path) and not _stem(entry.path).lower().endswith(RESTORED)


def _pair_by_name(entries: list[Entry]) -> None:
    """With no record to tell, NAME.restored.EXT is the result of NAME.EXT, or of a lone NAME.*."""
    unpaired = [entry for entry in entries if entry.result and not entry.record]
    originals = defaultdict[Path, list[Path]](list)
    for entry in entries if unpaired else ():
        if not entry.result:
            originals[entry.path.parent / f"{_stem(entry.path)}{RESTORED}"].append(entry.path)
    for entry in unpaired:
        namesakes = originals[entry.path.parent / _stem(entry.path)]
        own = [path for path in namesakes if entry.path.name.endswith(_result_suffix(path))]
        if len(own) == 1 or len(namesakes) == 1:
            entry.original = (own or namesakes)[0]


def _result_suffix(original: Path) -> str:
    format = formats.named(original)
    return (format and format.written_as) or formats.split_name(original)[1]


class Checked(NamedTuple):
    original: Path | None  # if it may be read
    remark: str = ""
    replaceable: bool = False  # whether another result may be made from it


def checked(entry: Entry, pictures: set[Path]) -> Checked:
    """Decides whether an entry's original may be read. It is one of the folder's own `pictures`,
    or else a picture with the very checksum in the record, which no stranger could have known.
    """
    path, record = entry.original, entry.record
    if not path or (record and not steps.named(record.command).input.is_picture):
        in_place = record and record.input.path == entry.path.name
        cause = "It has replaced its original" if in_place else "It has no original picture"
        return Checked(None, f"{cause}, so there is nothing to compare it with.")
    name = records.relative(path, entry.path.parent)
    if not os.path.lexists(path):
        return Checked(None, f"The original is no longer at {name}. Put it back to compare.")
    if path.is_symlink():
        return Checked(None, f"The original, {name}, is a link, which is not followed.")
    if path not in pictures and not _is_picture(path):
        return Checked(None, f"The original, {name}, is no picture that can be read.")
    if entry.result and identity(path) == identity(entry.result):
        return Checked(None, "It is the same file as its original.")
    own = path if path in pictures else None
    if not record:
        return Checked(own, "" if own else "Its record has gone.", replaceable=bool(own))
    if checksum(path) != (record.input.checksum or ""):
        return Checked(own, f"The original, {name}, has changed since. Run fix on it again.")
    if record.parts or record.series:
        return Checked(path, "It was made from several files, so only a command can change it.")
    return Checked(path, replaceable=True)


def _is_picture(path: Path) -> bool:
    """The system's own files claim to be empty, and reading one may never end."""
    status = path.lstat()
    has_content = stat.S_ISDIR(status.st_mode) or (stat.S_ISREG(status.st_mode) and status.st_size)
    return bool(has_content and formats.sniff(path))


def stamp(path: Path) -> Stamp:
    """Raises if the file has gone, or has become a link, since the folder was listed."""
    if path.is_symlink() or not (path.is_file() or path.is_dir()):
        raise RestoreError(f"{path} is no longer there; load the page again")
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def checksum(path: Path) -> str | None:
    return _checksum(path, stamp(path))


@lru_cache(MOST)
def _checksum(path: Path, stamp: Stamp) -> str | None:
    return records.checksum(path)
