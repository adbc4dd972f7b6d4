"""`.imrestore/failed` tells `view` which inputs of the last run into a folder gave no result."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from imrestore.errors import RestoreError
from imrestore.io import disk
from imrestore.run import records

NAME = Path(records.FOLDER, "failed")


class Failure(msgspec.Struct, frozen=True):
    input: str  # its name alone, as the folder may be passed on
    error: str
    output: str | None = None  # that it would have had, from the folder on


def write(folder: Path, failures: Sequence[Failure]) -> None:
    """The user has been told of them already, so a note that cannot be written is no error."""
    path = folder / NAME
    if path.parent.is_symlink():
        return
    with suppress(OSError, RestoreError):
        if failures:
            path.parent.mkdir(exist_ok=True)
            text = json.dumps(msgspec.to_builtins(list(failures)), indent=1)
            disk.write_sidecar(path, text.encode(), path.parent)
        else:
            path.unlink()


def read(folder: Path) -> list[Failure]:
    """Returns those that no later run has made good."""
    path = folder / NAME
    with suppress(OSError, ValueError, RecursionError):
        if path.is_file() and not path.is_symlink() and path.stat().st_size <= records.LARGEST:
            failures = msgspec.convert(json.loads(path.read_bytes()), list[Failure])
            return [f for f in failures if not (f.output and os.path.lexists(folder / f.output))]
    return []
