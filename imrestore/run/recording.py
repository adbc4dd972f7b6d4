"""Makes the records of a job."""

import math
import os
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import msgspec

from imrestore.config import FILE_KEYS, Settings
from imrestore.errors import warn
from imrestore.io import disk
from imrestore.io.transaction import latest, transaction
from imrestore.priors import is_network
from imrestore.run import records
from imrestore.run.folders import file_type
from imrestore.run.records import File, Record, Sources
from imrestore.run.request import PIPE, Job, Request
from imrestore.run.stages import AUTO, FIX

# The fields of a request that shape the pixels. Each has the name of its option.
OPTIONS = ("simulate", "slices", "axes", "dataset", "depth", "quality", "keep_scale")


def _checksum(path: Path) -> str | None:
    return None if _is_pipe(path) else records.checksum(latest(path))


def _is_pipe(path: Path) -> bool:
    return path == PIPE or (bool(file_type(path)) and disk.is_stream(path))


class Checksums:
    """Those of a job's inputs, each of which is read once."""

    def __init__(self, job: Job) -> None:
        self._job = job
        paths = (*(job.parts or [job.input]), *dict(job.companions).values())
        self._known = {path: _checksum(path) for path in paths}
        self._of_parts = records.combined(self._known[path] for path in job.parts)

    def file(self, path: Path, folder: Path) -> File:
        if _is_pipe(path):
            return File()
        if path not in self._known:
            self._known[path] = _checksum(path)
        return File(records.relative(path, folder), self._known[path])

    def sources(self, member: Job, folder: Path) -> Sources:
        """Returns what one of the job's `members` is made from, as seen from this folder."""
        job = self._job
        if job.parts and member.input not in self._known:  # it is the folder that holds them
            input = File(records.relative(member.input, folder), self._of_parts)
        else:
            input = self.file(member.input, folder)
        return Sources(
            input=input,
            parts=tuple(self.file(path, folder) for path in job.parts if not job.slices),
            series=self._of_parts if job.slices else None,
            companions={option: self.file(path, folder) for option, path in job.companions},
        )


class Recorder:
    """It is made before the work, so that an input which changes meanwhile counts as another."""

    def __init__(self, request: Request, job: Job) -> None:
        self._request = request
        self._job = job
        self._checksums = Checksums(job) if job.recorded and job.pictures else None

    def write(self, facts: Mapping[str, Any], tile_bytes: int | None = None) -> None:
        """Call it in the transaction that wrote the outputs. With --no-log, old records go.

        `tile_bytes` is the memory by which the image was cut into tiles, if it was.
        """
        config = _config(self._request)
        if tile_bytes:
            config["limits"] = config.get("limits", {}) | {"tile_bytes": tile_bytes}
        with transaction() as writing:
            for member in self._job.members:
                for role, output in member.pictures.items():
                    path = records.path_of(output)
                    if latest(output) == output:  # it was not written as a file
                        continue
                    if not can_hold_records(path.parent):
                        if self._checksums:
                            warn(f"{output} has no record, as {records.FOLDER} cannot be written")
                    elif self._checksums:
                        record = self._record(self._checksums, member, role, output, config, facts)
                        disk.write_sidecar(path, records.encoded(record), output)
                    elif os.path.lexists(path):
                        writing.remove(path)

    def _record(
        self,
        checksums: Checksums,
        member: Job,
        role: str,
        output: Path,
        config: dict[str, Any],
        facts: Mapping[str, Any],
    ) -> Record:
        folder, config_files = records.folder_of(output), set[File]()

        def relative(name: str) -> str:
            if not os.path.lexists(name):  # such as disk:3
                return name
            config_files.add(checksums.file(Path(name), folder))
            return records.relative(Path(name), folder)

        config = with_files_renamed(config, relative)
        options = _options(self._request)
        if self._job.parts[1:] and "base" in options:
            options["base"] = relative(str(options["base"]))
        return Record(
            **msgspec.structs.asdict(checksums.sources(member, folder)),
            format=records.FORMAT,
            version=version(),
            command=self._request.command,
            output=File(Path(os.path.realpath(output)).name, records.checksum(latest(output))),
            role=role,
            saved_from_view=self._job.saved_from_view,
            config=config,
            config_files=tuple(sorted(config_files, key=repr)),
            options=options,
            found=self._found(facts),
        )

    def _found(self, facts: Mapping[str, Any]) -> dict[str, Any]:
        """The JSON line, without the time, and without the folders of files that warnings name."""
        found = {key: value for key, value in facts.items() if key != "seconds"}
        paths = [path for job in self._job.members for path in (*job.inputs, *job.outputs)]
        paths += [*self._job.parts, *self._request.files]
        for path in sorted(paths, key=lambda path: -len(str(path))) if "warnings" in found else ():
            found["warnings"] = [text.replace(str(path), path.name) for text in found["warnings"]]
        return _plain(found, None)


def can_hold_records(folder: Path) -> bool:
    """A link could lead anywhere."""
    if not os.path.lexists(folder):
        return True
    return folder.is_dir() and not folder.is_symlink() and os.access(folder, os.W_OK | os.X_OK)


@cache
def version() -> str:
    from importlib import metadata

    return metadata.version("imrestore")


def _plain(value: Any, infinity: str | None) -> Any:
    """Returns the value in JSON's types. A number that is not finite becomes text, or None."""
    if isinstance(value, Mapping):
        return {key: _plain(each, infinity) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each, infinity) for each in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist(), infinity)
    if isinstance(value, float) and not math.isfinite(value):
        return infinity and ("-" + infinity if value < 0 else infinity)
    return value


def _config(request: Request) -> dict[str, Any]:
    """Returns the config file that gives the request's stages their settings."""
    settings = request.settings
    if request.command == FIX and settings.steps:
        # Of a step that runs twice, the first stage has the noise and the blur.
        first = {stage.name: stage.settings for stage in reversed(request.stages)}
        own = {name: first[name] for name in settings.steps}
        shared = {"version": settings.version, "steps": list(settings.steps)}
    else:
        main = next((stage for stage in request.stages if stage.name == FIX), request.stages[0])
        own = {name: value for name, value in main.arguments.items() if isinstance(value, Settings)}
        own |= {stage.name: stage.settings for stage in request.stages if stage is not main}
        shared = _without_blanks(_tree(main.settings))
    commands = {name: _differences(_tree(each), shared) for name, each in own.items()}
    commands = {name: section for name, section in commands.items() if section}
    return shared | ({"commands": commands} if commands else {})


def _differences(tree: dict[str, Any], shared: dict[str, Any]) -> dict[str, Any]:
    changed = {}
    for key, value in tree.items():
        if isinstance(value, dict):
            if section := _differences(value, shared.get(key, {})):
                changed[key] = section
        elif value != shared.get(key):
            changed[key] = value
    return changed


def _tree(settings: Settings) -> dict[str, Any]:
    tree = _plain(msgspec.to_builtins(settings, enc_hook=list), "inf")
    if settings.model.given_repairs == ():
        tree["model"]["repairs"] = "none"
    return tree


def _without_blanks(tree: Any) -> Any:
    if not isinstance(tree, dict):
        return tree
    return {key: _without_blanks(value) for key, value in tree.items() if value not in (None, {})}


def with_files_renamed(config: Any, rename: Callable[[str], str], key: str = "") -> Any:
    """Returns the config, with `rename` applied to each value that may be a file's name."""
    if isinstance(config, dict):
        return {name: with_files_renamed(value, rename, name) for name, value in config.items()}
    if isinstance(config, list):
        return [with_files_renamed(value, rename, key) for value in config]
    is_file = key in FILE_KEYS or (key == "prior" and is_network(config))
    return rename(config) if is_file and isinstance(config, str) else config


def _options(request: Request) -> dict[str, str | int | bool]:
    options = {name: value for name in OPTIONS if (value := getattr(request, name))}
    for stage in request.stages:
        options |= {k: v for k, v in stage.arguments.items() if not isinstance(v, Settings)}
    if request.command == "inpaint" and request.stages[0].name == "dust":
        options["mask"] = AUTO
    if request.spacing:
        options["spacing"] = ",".join(map(repr, request.spacing))
    if request.max_memory:
        options["max_memory"] = request.max_memory
    return options
