"""An experiment's folder: the names of its files, their records, and what it has run so far."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np

from imrestore.errors import ConfigError, RestoreError
from imrestore.image import metrics
from imrestore.image.arrays import Array
from imrestore.image.pixels import from_unit
from imrestore.io import disk, formats, images
from imrestore.io.picture import Picture
from imrestore.io.transaction import latest, transaction
from imrestore.run import overwriting, recording, records
from imrestore.run.experiments.running import Finish, Minimiser
from imrestore.run.folders import identity
from imrestore.run.records import File, Record
from imrestore.run.request import PIPE, Job

COMMAND = "experiment"
RESOLVED = "experiment.yaml"
SUMMARIES = ("results.csv", "curves.csv", "table.md", "table.tex", "curves.svg", "curves.pdf")
PICTURES = "pictures"
LONGEST_STEM = 120  # characters, all of them ASCII


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._store = path / records.FOLDER / "runs"
        self._stems: dict[object, str] = {}
        self._taken = Counter[str]()

    def picture(self, key: object, words: Iterable[object], suffix: str) -> Path:
        """Returns a name made of these words, which no other key gets, even in another case."""
        if key not in self._stems:
            parts = (re.sub(r"[^A-Za-z0-9.]+", "-", str(word)).strip("-.") for word in words)
            stem = "_".join(filter(None, parts))[:LONGEST_STEM] or "picture"
            self._taken[stem.lower()] += 1
            count = self._taken[stem.lower()]
            self._stems[key] = stem if count == 1 else f"{stem}~{count}"
        return self.path / PICTURES / f"{self._stems[key]}{suffix}"

    def check(self, outputs: Iterable[Path], inputs: Iterable[Path], force: bool) -> None:
        """Refuses to lose an input or hand work, and then makes sure that it can write."""
        read = set(map(identity, inputs))
        for path in outputs:
            if identity(path) in read:
                raise ConfigError(f"{path} is an input; choose another folder")
            if kept := overwriting.reason_to_keep(Job("", PIPE, path, force=force)):
                raise RestoreError(f"{kept}; choose another folder, or add --force")
            if path.exists():
                disk.check_writable(path)
        disk.check_writable(self.path / SUMMARIES[0])
        for folder in (self._store.parent, self._store, self.path / PICTURES / records.FOLDER):
            if not recording.can_hold_records(folder):
                raise RestoreError(f"cannot keep records in {folder}; remove it")

    def write(self, path: Path, write: Callable[[Path], object]) -> None:
        """Writes a file with its record, by which a later run can tell if it was edited."""
        path.parent.mkdir(parents=True, exist_ok=True)
        with transaction():
            write(path)
            record = Record(
                input=File(records.relative(self.path / RESOLVED, records.folder_of(path))),
                format=records.FORMAT,
                version=recording.version(),
                command=COMMAND,
                output=File(path.name, records.checksum(latest(path))),
                config={},
            )
            disk.write_sidecar(records.path_of(path), records.encoded(record), path)

    def write_text(self, path: Path, text: str) -> None:
        self.write(path, partial(_write_bytes, text.encode(errors="backslashreplace")))

    def write_pixels(self, path: Path, pixels: Array) -> None:
        """Writes an image whose channels come first. Only a PNG is rounded."""
        if path.suffix == ".png":
            pixels = from_unit(pixels, np.dtype(np.uint8))
        axes = "ZYX"[4 - pixels.ndim :]
        if path.suffix == formats.FOR_ARRAYS or len(pixels) not in (1, 3):
            picture = Picture(pixels, f"C{axes}")
        elif len(pixels) == 3:
            picture = Picture(np.moveaxis(pixels, 0, -1), f"{axes}S")
        else:
            picture = Picture(pixels[0], axes)
        format = formats.load(formats.for_output(path))
        self.write(path, lambda path: images.write(path, picture, format))

    def remove_if_ours(self, path: Path) -> None:
        record = records.read_if_sound(path)
        if (
            record
            and record.command == COMMAND
            and record.output.checksum == records.checksum(path)
        ):
            records.path_of(path).unlink()
            path.unlink()

    def finished(self, key: str) -> Finish | None:
        """Returns the run that was kept under this key, if its pictures are still as they were."""
        try:
            kept = json.loads((self._store / f"{key}.json").read_bytes())
            files = kept["files"].items()
            intact = all(records.checksum(self.path / PICTURES / n) == c for n, c in files)
            return Finish(**kept["finish"]) if intact else None
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            return None

    def keep(self, key: str, finish: Finish, pictures: Iterable[Path]) -> None:
        files = {path.name: records.checksum(path) for path in pictures}
        self._store.mkdir(parents=True, exist_ok=True)
        text = json.dumps({"finish": asdict(finish), "files": files}, default=float)
        _write_bytes(text.encode(), self._unlinked(f"{key}.json"))

    def minimiser(self, key: str) -> tuple[Minimiser, list[str]] | None:
        """Returns the minimiser that was kept under this key, with the warnings that it gave."""
        try:
            with np.load(self._store / f"{key}.npz") as kept:
                minimiser = Minimiser(float(kept["energy"]), float(kept["floor"]), kept["picture"])
                return minimiser, kept["warnings"].tolist()
        except Exception:  # a damaged archive raises all sorts
            return None

    def keep_minimiser(self, key: str, minimiser: Minimiser, warnings: list[str]) -> None:
        self._store.mkdir(parents=True, exist_ok=True)
        with disk.atomic(self._unlinked(f"{key}.npz")) as file:
            np.savez(file, warnings=np.array(warnings, str), **minimiser._asdict())

    def _unlinked(self, name: str) -> Path:
        """Returns a free place in the store. A link left there could lead anywhere."""
        (self._store / name).unlink(missing_ok=True)
        return self._store / name


def fits_png(pixels: Array) -> bool:
    return pixels.ndim == 3 and len(pixels) in (1, 3) and metrics.peak(pixels) == 1


def _write_bytes(data: bytes, path: Path) -> None:
    with disk.atomic(path) as file:
        file.write(data)
