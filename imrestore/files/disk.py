"""Writes that are whole or absent."""

import errno
import io
import os
import re
import shutil
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO

from imrestore.errors import RestoreError, warn

MOST_LINKS = 40  # that the system follows

_input: ContextVar[os.stat_result | None] = ContextVar("input", default=None)


def keep_as_private_as(path: Path | None) -> None:
    """Until the next call, others can read what this thread writes only if they can read this."""
    _input.set(None)
    with suppress(OSError):
        _input.set(path.stat() if path and not is_stream(path) else None)


def _descriptor(path: Path) -> int | None:
    """Returns the open file descriptor that a name such as /dev/stdout stands for, or None."""
    for _ in range(MOST_LINKS):
        folder = os.path.realpath(path.parent)
        if re.fullmatch(r"/dev/fd|/proc/\d+(/task/\d+)?/fd", folder) and path.name.isdecimal():
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def is_stream(path: Path) -> bool:
    """Returns whether the path is a pipe or a device, which must never be replaced or removed."""
    device = path.exists() and not path.is_file() and not path.is_dir()
    return device or _descriptor(path) is not None


def _temporary(path: Path) -> Path:
    return path.with_name(f".imrestore-{os.urandom(6).hex()}.partial")


@contextmanager
def _write_errors_reported(path: Path) -> Iterator[None]:
    """Turns an OSError into one line that names the path and the way out."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, None)
        way_out = "free some space" if full else "choose another place"
        raise RestoreError(f"cannot write {path}: {error.strerror or error}; {way_out}") from None


def check_writable(path: Path, is_image: bool = False) -> None:
    """Makes the folder, and tries it. A folder may be replaced only if it is itself an image."""
    with _write_errors_reported(path):
        if path.is_dir() and not is_image:
            raise IsADirectoryError(errno.EISDIR, "it is a folder")
        if path.exists() and _descriptor(path) is None and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, "it is read-only")
        if not is_stream(path):
            if any(parent.is_file() for parent in path.parents):
                raise NotADirectoryError(errno.ENOTDIR, "its folder is a file")
            path.parent.mkdir(parents=True, exist_ok=True)
            probe = _temporary(path.resolve())
            try:
                probe.touch()
            finally:
                probe.unlink(missing_ok=True)


@contextmanager
def staged(path: Path, is_image: bool = False) -> Iterator[Path]:
    """Yields a temporary name for a file or a folder, which becomes `path` once it is complete."""
    with _write_errors_reported(path):
        target = path.resolve()
        private = _temporary(target)  # nobody else can look in while the file grows
        try:
            private.mkdir(0o700)
            yield (temporary := private / "new")
            for part in temporary.rglob("*") if temporary.is_dir() else ():
                _sync(part)
            _sync(temporary)
            _set_permissions(temporary, target)
            if temporary.is_dir() and target.is_dir() and is_image:
                _exchange(temporary, target)  # a rename cannot replace a folder that is not empty
            else:
                temporary.replace(target)
            with suppress(OSError):
                _sync(target.parent)
        finally:
            shutil.rmtree(private, ignore_errors=True)


def _sync(path: Path) -> None:
    """Flushes to disk, or a power cut could leave the new name on data that were never written."""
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


def _set_permissions(new: Path, target: Path) -> None:
    """Gives `new` the permissions of the file that it replaces, less what the input withholds from
    others.
    """
    mode = new.stat().st_mode
    if target.exists():
        mode = (old := target.stat()).st_mode
        _try_chown(new, -1, old.st_gid)
        _try_chown(new, old.st_uid, -1)
        if target.is_file() and old.st_nlink > 1:
            warn(f"the other hard links to {target.name} keep its old content")
    if (source := _input.get()) and not source.st_mode & stat.S_IROTH:
        mode &= ~stat.S_IRWXO
        if not (source.st_mode & stat.S_IRGRP and _try_chown(new, -1, source.st_gid)):
            mode &= ~stat.S_IRWXG
    elif source and not source.st_mode & stat.S_IRGRP:
        mode &= ~stat.S_IRWXG
    if mode != new.stat().st_mode:
        with suppress(PermissionError):  # FAT has no permissions
            new.chmod(mode)


def _try_chown(path: Path, owner: int, group: int) -> bool:
    """Returns whether the owner and the group could be set. −1 leaves one as it is."""
    with suppress(OSError, AttributeError):
        os.chown(path, owner, group)
        return True
    return False


def _exchange(new: Path, old: Path) -> None:
    aside = old.rename(_temporary(old))
    try:
        new.rename(old)
    finally:
        aside.rename(new if old.exists() else old)


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """Yields a file that takes the name `path` only once it is complete."""
    with _write_errors_reported(path):
        if is_stream(path):
            yield (whole := io.BytesIO())  # writers seek
            sys.stdout.flush()
            descriptor = _descriptor(path)
            with (
                path.open("wb") if descriptor is None else os.fdopen(os.dup(descriptor), "wb") as f
            ):
                f.write(whole.getbuffer())
        else:
            with staged(path) as temporary, temporary.open("w+b") as file:
                yield file
