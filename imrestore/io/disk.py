"""Writes that are whole or absent."""

import errno
import io
import os
import re
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO

from imrestore.errors import warn
from imrestore.io.transaction import sync, transaction, write_errors_reported

MOST_LINKS = 40  # that the system follows

_inputs: ContextVar[tuple[os.stat_result, ...]] = ContextVar("inputs", default=())


def keep_as_private_as(*paths: Path | None) -> None:
    """Until the next call, others can read what this thread writes only if they can read these."""
    statuses = []
    for path in filter(None, paths):
        with suppress(OSError):
            if not is_stream(path):
                statuses.append(path.stat())
    _inputs.set(tuple(statuses))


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


def check_writable(path: Path, is_image: bool = False) -> None:
    """Makes the folder, and tries it. A folder may be replaced only if it is itself an image."""
    with write_errors_reported(path):
        if path.is_dir() and not is_image:
            raise IsADirectoryError(errno.EISDIR, "it is a folder")
        if path.exists() and _descriptor(path) is None and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, "it is read-only")
        if not is_stream(path):
            if any(parent.is_file() for parent in path.parents):
                raise NotADirectoryError(errno.ENOTDIR, "its folder is a file")
            path.parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=path.resolve().parent).close()


@contextmanager
def staged(path: Path, is_image: bool = False) -> Iterator[Path]:
    """Yields a temporary name for a file or a folder, which becomes `path` once it is complete.

    Within a `transaction`, that waits until all of its files are complete. A folder may be replaced
    only if it is itself an image.
    """
    with transaction() as writing, write_errors_reported(path):
        target = path.resolve()
        if target.is_dir() and not is_image:
            raise IsADirectoryError(errno.EISDIR, "it is a folder")
        temporary = writing.stage(target)
        try:
            yield temporary
            for part in temporary.rglob("*") if temporary.is_dir() else ():
                sync(part)
            sync(temporary)
            _set_permissions(temporary, target)
        except BaseException:
            writing.unstage(target)  # the transaction may go on, if its caller has another way
            raise


def write_sidecar(path: Path, data: bytes, of: Path) -> None:
    """Writes a file that describes another, and has its permissions. It follows no link."""
    with transaction() as writing, write_errors_reported(path):
        temporary = writing.stage(path, of.resolve().parent)
        temporary.write_bytes(data)
        sync(temporary)
        status = writing.latest(of).stat()
        _try_chown(temporary, -1, status.st_gid)
        _try_chown(temporary, status.st_uid, -1)
        with suppress(PermissionError):  # FAT has no permissions
            temporary.chmod(status.st_mode & 0o666)


def _set_permissions(new: Path, target: Path) -> None:
    """Gives `new` the permissions of the file that it replaces, less what an input withholds from
    others.
    """
    mode = new.stat().st_mode
    if target.exists():
        old = target.stat()
        mode = old.st_mode
        _try_chown(new, -1, old.st_gid)
        _try_chown(new, old.st_uid, -1)
        if target.is_file() and old.st_nlink > 1:
            warn(f"the other hard links to {target.name} keep its old content")
    inputs = _inputs.get()
    if not all(source.st_mode & stat.S_IRGRP for source in inputs):
        mode &= ~stat.S_IRWXG
    if groups := {source.st_gid for source in inputs if not source.st_mode & stat.S_IROTH}:
        mode &= ~stat.S_IRWXO
        if len(groups) > 1 or not (mode & stat.S_IRWXG and _try_chown(new, -1, groups.pop())):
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


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """Yields a file that takes the name `path` only once it is complete."""
    with write_errors_reported(path):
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
