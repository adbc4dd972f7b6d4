"""Files that take their names all together, or not at all."""

import errno
import itertools
import os
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from imrestore.errors import RestoreError

_current: ContextVar["Transaction | None"] = ContextVar("transaction", default=None)
_open: set["Transaction"] = set()
_lock = threading.RLock()  # another thread may abandon a transaction


@contextmanager
def write_errors_reported(path: Path) -> Iterator[None]:
    """Turns an OSError into one line that names the path and the way out."""
    try:
        yield
    except OSError as error:
        cause = error
        while cause.errno is None and isinstance(cause.__context__, OSError):
            cause = cause.__context__  # a library has wrapped the system's own error
        full = cause.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, None)
        way_out = "free some space" if full else "choose another place"
        raise RestoreError(f"cannot write {path}: {cause.strerror or cause}; {way_out}") from None


def sync(path: Path) -> None:
    """Flushes to disk, or a power cut could leave a new name on data that were never written."""
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
            raise
    finally:
        os.close(descriptor)


@dataclass
class _Change:
    """`new` is to become the `target`. If nothing is written there, the target is removed."""

    target: Path
    new: Path
    created: bool = False  # there was no target before
    made_folder: bool = False

    @property
    def old(self) -> Path:
        return self.new.with_suffix(".old")

    def apply(self) -> None:
        if not self.new.exists():
            self.target.rename(self.old)
            return
        self._make_folder()
        if not os.path.lexists(self.target):
            self.created = True
        elif self.new.is_dir():
            self.target.rename(self.old)  # a rename cannot replace a folder that holds files
        else:
            with suppress(OSError, NotImplementedError):  # FAT has no hard links
                os.link(self.target, self.old, follow_symlinks=False)
        self.new.replace(self.target)

    def _make_folder(self) -> None:
        """Whoever may write in the folder above may write in a new one."""
        folder = self.target.parent
        if not folder.exists():
            folder.mkdir(exist_ok=True)
            self.made_folder = True
            with suppress(OSError):
                shutil.copymode(folder.parent, folder)

    def undo(self) -> None:
        """Takes back as much of `apply` as has happened."""
        in_the_way = self.created or (self.old.is_dir() and not self.old.is_symlink())
        if in_the_way and not self.new.exists():
            self.target.rename(self.new)
        if os.path.lexists(self.old):
            self.old.replace(self.target)
        if self.made_folder:
            with suppress(OSError):  # another job has used it since
                self.target.parent.rmdir()


class Transaction:
    """New files wait in hidden folders, which nobody else can look into, until `commit`."""

    def __init__(self) -> None:
        self._changes: dict[Path, _Change] = {}
        self._hidden: dict[Path, Path] = {}  # by the folder that holds each
        self._numbers = itertools.count()
        self._ended = False
        self.committed = False

    def stage(self, target: Path, folder: Path | None = None) -> Path:
        """Returns the name to write `target` under, which is hidden in its folder or in this."""
        folder = folder or target.parent
        with _lock:
            self._check_open()
            if folder not in self._hidden:
                self._hidden[folder] = folder / f".imrestore-{os.urandom(6).hex()}.partial"
                self._hidden[folder].mkdir(0o700)
            new = self._hidden[folder] / str(next(self._numbers))
            self._changes[target] = _Change(target, new)
            return new

    def unstage(self, target: Path) -> None:
        with _lock:
            del self._changes[target]

    def remove(self, target: Path) -> None:
        """The file goes when the others come."""
        self.stage(target)

    def latest(self, path: Path) -> Path:
        """Returns where the content is that `path` will have."""
        change = self._changes.get(Path(os.path.realpath(path)))
        return change.new if change else path

    def commit(self) -> None:
        if self.committed:
            return
        with _lock:
            self._check_open()
            for change in self._changes.values():
                with write_errors_reported(change.target):
                    change.apply()
            self.committed = True
        for folder in {target.parent for target in self._changes}:
            with suppress(OSError):
                sync(folder)

    def end(self) -> None:
        """Leaves all as it was before, unless it is committed. Any thread may call this."""
        with _lock, suppress(OSError):  # an old file that cannot go back stays in the hidden folder
            if not (self.committed or self._ended):
                self._ended = True
                for change in reversed(self._changes.values()):
                    change.undo()
            self._ended = True
            while self._hidden:
                shutil.rmtree(self._hidden.popitem()[1], ignore_errors=True)

    def _check_open(self) -> None:
        if self._ended:
            raise RestoreError("the writing was stopped")


@contextmanager
def transaction() -> Iterator[Transaction]:
    """What this thread writes within takes its name at the end. An inner one joins the outer."""
    if outer := _current.get():
        yield outer
        return
    own = Transaction()
    token = _current.set(own)
    try:
        _open.add(own)
        yield own
        own.commit()
    finally:
        _current.reset(token)
        own.end()
        _open.discard(own)


def latest(path: Path) -> Path:
    """Returns where the content is that `path` will have once this thread's writing is done."""
    current = _current.get()
    return current.latest(path) if current else path


def end_all() -> None:
    """Ends every transaction and lets no other write, for a process that is about to exit."""
    _lock.acquire()
    for each in list(_open):
        each.end()
