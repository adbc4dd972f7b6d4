"""`imrestore configs`: the built-in configs, and the config that made an output."""

import os
import shlex
import stat
from pathlib import Path

import yaml

from imrestore.cli.arguments import flag_for
from imrestore.cli.console import complain, plain
from imrestore.errors import RestoreError, unknown
from imrestore.io import formats
from imrestore.run import records
from imrestore.run.configs import built_in
from imrestore.run.folders import file_type
from imrestore.run.recording import with_files_renamed
from imrestore.run.records import File, Record


def run(name: str | None) -> None:
    paths = built_in()
    if not name:
        for key, path in paths.items():
            title = path.read_text("utf-8").partition("\n")[0].lstrip("# ")
            print(f"{key:{max(map(len, paths))}}  {title}")
    elif name.lower() in paths:
        print(paths[name.lower()].read_text("utf-8"), end="")
    elif os.path.lexists(name) or formats.named(Path(name)):
        try:
            print(_config_of(Path(name)), end="")
        except RestoreError as error:
            raise RestoreError(f"{name}: {error}") from None
    else:
        raise unknown("config", name, paths)


def _config_of(output: Path) -> str:
    """Returns the config, under a comment with the command that it belongs to."""
    try:
        record = records.read(output)
    except records.Unreadable as error:
        raise RestoreError(f"{error}; make the output again with --force") from None
    if not record:
        cause = f"it has no record in {records.FOLDER}/" if output.exists() else "no such file"
        raise RestoreError(f"{cause}; name an output that was made without --no-log")
    folder = records.folder_of(output)
    if record.command == "experiment":
        return _experiment_of(folder, record)
    files = {file.path for file in record.config_files}

    def from_here(name: str) -> str:
        return _from_here(folder, name) if name in files else name

    if records.checksum(output) != record.output.checksum:
        complain("warning", f"{output} has changed since this config made it")
    for file in record.files:
        path = folder / (file.path or "")
        if file_type(path) == stat.S_IFREG and records.checksum(path) != file.checksum:
            name = _from_here(folder, str(file.path))
            complain("warning", f"{name} has changed since, so it will give other pixels")
    try:
        config = yaml.safe_dump(with_files_renamed(record.config, from_here), sort_keys=False)
    except (RecursionError, ValueError):
        raise RestoreError("its record is damaged; make the output again with --force") from None
    options = record.options | {
        name: from_here(value) for name, value in record.options.items() if isinstance(value, str)
    }
    comments = [
        f"Made by imrestore {record.version}. Save this as config.yaml, and repeat it with:",
        shlex.join(_command(record, options, folder, output)),
    ]
    return "".join(f"# {plain(comment)}\n" for comment in comments) + config


def _experiment_of(folder: Path, record: Record) -> str:
    """Returns the experiment's own file, whose paths start from where it lies."""
    path = folder / (record.input.path or "")
    if file_type(path) != stat.S_IFREG or not records.read_if_sound(path):
        raise RestoreError("an experiment made it, whose experiment.yaml is gone; run it again")
    command = shlex.join(["imrestore", "experiment", _from_here(folder, str(path)), "-o", "again"])
    heading = f"Made by imrestore {record.version} in the experiment below. Repeat it with:"
    return f"# {heading}\n# {plain(command)}\n" + path.read_text("utf-8", "replace")


def _command(
    record: Record, options: dict[str, str | int | bool], folder: Path, output: Path
) -> list[str]:
    def named(file: File) -> str:
        return _from_here(folder, file.path) if file.path else "-"

    # A burst is named shot by shot, and the slices of a volume by their folder.
    inputs = list(map(named, record.parts if record.input in record.parts else [record.input]))
    stem, suffix = formats.split_name(output)
    stem = f"./{stem}" if stem.startswith("-") else stem
    again = f"{stem}.again{suffix}"
    if record.series:
        inputs, again = [str(Path(inputs[0]).parent)], "again/"
    words = ["imrestore", record.command, *inputs, "--config", "config.yaml"]
    for name, file in record.companions.items():
        words += [flag_for(name), named(file)]
    for name, value in options.items():
        words += [flag_for(name)] if value is True else [flag_for(name), str(value)]
    if record.role == records.RESULT:
        return [*words, "-o", again]
    if record.role in ("degraded", "unrounded"):  # it is named after the result
        return [*words, "-o", f"{stem.removesuffix('.degraded')}.again{suffix}"]
    result = f"{stem}.again.result{formats.FOR_EVERYTHING}"
    return [*words, "-o", result, flag_for(f"save_{record.role}"), again]


def _from_here(folder: Path, name: str) -> str:
    path = records.relative(folder / name, Path.cwd())
    return f"./{path}" if path.startswith("-") else path
