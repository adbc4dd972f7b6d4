"""The names of an input's output, and of the files that go with it."""

import itertools
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from imrestore.errors import ConfigError, RestoreError
from imrestore.io import formats
from imrestore.io.psf import TEXT, check_psf_name
from imrestore.run.folders import file_type, is_folder
from imrestore.run.request import HOLD_FLOATS, PIPE, Job, Request
from imrestore.run.stages import FIX


@dataclass(frozen=True)
class Places:
    """Where the user wants things. Text, not paths, because a trailing slash matters."""

    output: str | None = None
    log: str | None = None
    no_log: bool = False
    report: str | None = None
    save_psf: str | None = None
    save_mask: str | None = None
    reference: str | None = None
    config: str | None = None
    recursive: bool = False
    force: bool = False
    skip_existing: bool = False

    @property
    def by_flag(self) -> dict[str, str]:
        """The places to write to that were given."""
        places = {
            "-o": self.output,
            "--report": self.report,
            "--log": self.log,
            "--save-psf": self.save_psf,
            "--save-mask": self.save_mask,
        }
        return {flag: place for flag, place in places.items() if place}

    @property
    def written(self) -> list[Path]:
        return list(map(Path, self.by_flag.values()))


def check_folders(inputs: Sequence[str], places: Places) -> None:
    """Refuses a place that has room for only one of several inputs."""
    if "-" in (*inputs, places.output):
        raise ConfigError(
            "a pipe (-) carries one image; give one input, or use files and -o FOLDER"
        )
    for flag, place in places.by_flag.items():
        if names_file(place):
            raise ConfigError(f"{flag} {place}: several inputs need a folder; end its name with /")


def _names_folder(text: str) -> bool:
    return text.endswith(("/", os.sep)) or is_folder(text)


def names_file(text: str) -> bool:
    known = formats.named(Path(text)) or Path(text).suffix.lower() in TEXT
    return bool(known) and not _names_folder(text)


def jobs_for(
    found: list[tuple[str, Path]],
    many: bool,
    places: Places,
    request: Request,
    failed: dict[str, str],
) -> Iterator[Job]:
    """`found` has each input and its path within a folder. One that can have no output goes into
    `failed`, with the reason.
    """

    def home(name: str, relative: Path) -> Path:
        return relative if places.output else Path(name).parent / relative.name

    renamed = [_in_output_format(name, relative, request) for name, relative in found]
    claims = Counter(home(name, new) for (name, _), new in zip(found, renamed, strict=True))
    stems = Counter(path.parent / formats.split_name(path)[0] for path in claims.elements())
    for (name, relative), new in zip(found, renamed, strict=True):
        has_namesake = stems[home(name, new).parent / formats.split_name(new)[0]] > 1
        if new != relative and claims[home(name, new)] > 1:
            # Beside a.png, a.jpg becomes a.jpg.png, and a becomes a.1.png.
            suffix = formats.split_name(new)[1]
            marks = itertools.chain([""], (f".{count}" for count in itertools.count(1)))
            options = (relative.with_name(relative.name + mark + suffix) for mark in marks)
            new = next(option for option in options if not claims[home(name, option)])
            claims[home(name, new)] += 1
        try:
            job = job_for(name, relative, new, many, places, request)
            if job.unrounded and has_namesake:  # a.png and a.jpg cannot share a.degraded.tif
                own = job.unrounded.with_name(f"{new.name}.degraded.tif")
                job = replace(job, unrounded=own)
            yield job
        except (RestoreError, OSError) as error:
            if not many:
                raise
            failed[name] = str(error)


def lone_job(name: str, places: Places, request: Request) -> Job:
    own_name = Path(Path(name).name)
    relative = _in_output_format(name, own_name, request)
    return job_for(name, own_name, relative, False, places, request)


def _in_output_format(name: str, relative: Path, request: Request) -> Path:
    if name == "-" or not relative.name:
        relative = Path(f"stdin{formats.FOR_PICTURES}")
    entry = formats.named(relative)
    if request.format:
        stem = formats.split_name(relative)[0] if entry else relative.name
        return relative.with_name(stem + request.format)
    if entry and entry.written_as and request.input.is_picture:
        return relative.with_name(formats.split_name(relative)[0] + entry.written_as)
    if not (request.input.is_picture or request.simulate):  # raw data are not pictures
        format = entry and formats.load(entry)
        if (
            not format
            or format.entry.written_as
            or format.bare
            or (format.types and not format.physical)
        ):
            return relative.with_suffix(formats.FOR_ARRAYS)
    elif not entry:
        format = formats.sniff(Path(name))
        suffix = format and (format.entry.written_as or format.entry.suffix)
        return Path(f"{relative}{suffix or formats.FOR_PICTURES}")
    return relative


def job_for(
    name: str, own_name: Path, relative: Path, many: bool, places: Places, request: Request
) -> Job:
    """`own_name` is the input's path within a folder, and `relative` is the output's."""
    source = Path(name) if name == "-" or Path(name) != PIPE else Path(name).absolute()  # ./-
    tag = "degraded" if request.command == "degrade" else "restored"
    own_name = relative if source == PIPE or not own_name.name else own_name
    if places.output == "-" or (source == PIPE and not places.output):
        output = PIPE
    elif not places.output:
        output = source.parent / _tagged(relative, tag).name
    else:
        output = _place(places.output, many, relative)
        if formats.for_output(output) != formats.named(relative) and request.format:
            raise ConfigError(
                f"-o {output} and --format {request.format[1:]} disagree; leave out --format"
            )

    def side(option: str, suffix: str) -> Path:
        own = relative if output == PIPE else relative.with_name(output.name)
        return _place(option, many, Path(f"{own}{suffix}"))

    log = side(places.log, ".log.csv") if places.log else None
    if not log and output != PIPE and request.command not in ("degrade", FIX):
        log = Path(f"{output}.log.csv")
    report = side(places.report, ".report.png") if places.report else None
    check_plot_name(report, "--report")
    psf = side(places.save_psf, ".psf.tif") if places.save_psf else None
    check_psf_name(psf)
    mask = side(places.save_mask, ".mask.png") if places.save_mask else None
    if mask and formats.load(formats.for_output(mask)).lossy:
        raise ConfigError(f"--save-mask {mask}: that format would blur the mask; write .png")
    degraded = unrounded = None
    if request.simulate and output != PIPE:
        stem, suffix = formats.split_name(output)
        suffix = suffix if request.input.is_picture else formats.FOR_ARRAYS
        degraded = output.with_name(f"{stem.removesuffix('.restored')}.degraded{suffix}")
        if suffix.lower() not in HOLD_FLOATS:
            unrounded = degraded.with_name(degraded.name.removesuffix(suffix) + ".tif")
    return Job(
        name,
        source,
        output,
        None if places.no_log else log,
        report,
        degraded,
        _matching(Path(places.reference), own_name) if places.reference else None,
        tuple((role, _matching(path, own_name)) for role, path in request.companions),
        psf,
        mask,
        unrounded=unrounded,
        recorded=not places.no_log,
        force=places.force,
    )


def check_plot_name(path: Path | None, flag: str) -> None:
    if path and path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ConfigError(f"{flag} {path}: the name must end in .png, .pdf or .svg")


def _tagged(path: Path, tag: str) -> Path:
    stem, suffix = formats.split_name(path)
    return path.with_name(f"{stem}.{tag}{suffix}")


def _place(option: str, many: bool, relative: Path) -> Path:
    return Path(option) / relative if many or _names_folder(option) else Path(option)


def _matching(given: Path, relative: Path) -> Path:
    """The file itself or, in a folder, the one of the input's name with any image extension."""
    if not is_folder(given):
        return given
    stems, suffixes = (relative.stem, formats.split_name(relative)[0]), formats.by_suffix()
    names = (relative.name, *(stem + suffix for stem in stems for suffix in suffixes))
    options = (given / relative.with_name(name) for name in names)
    return next((path for path in options if file_type(path)), given / relative)
