"""From the command line's inputs to jobs, refusing before any work what would lose a file."""

import itertools
import os
import stat
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from imrestore.errors import ConfigError, RestoreError, warn
from imrestore.files import formats
from imrestore.files.records.psf import TEXT, check_psf_name
from imrestore.jobs import series
from imrestore.jobs.folders import RESULT, Search, file_type, identity, is_folder, is_our_own
from imrestore.jobs.request import PIPE, Job, Request
from imrestore.steps.base import Input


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
    recursive: bool = False
    force: bool = False
    skip_existing: bool = False


@dataclass(frozen=True)
class Batch:
    jobs: list[Job]
    skipped: dict[str, list[str]]  # the names, by reason
    failed: dict[str, str]  # the error, by name


def plan_batch(inputs: Sequence[str], places: Places, request: Request) -> Batch:
    if request.input is Input.BURST:
        return _burst(inputs, places, request)
    many = len(inputs) > 1 or (inputs[0] != "-" and is_folder(inputs[0]))
    if (
        many
        and len(inputs) == 1
        and places.output
        and (volume := _volume(inputs[0], places, request))
    ):
        return Batch(
            [] if places.skip_existing and _is_written(volume.output) else [volume], {}, {}
        )
    if many and "-" in (*inputs, places.output):
        raise ConfigError(
            "a pipe (-) carries one image; give one input, or use files and -o FOLDER"
        )
    for flag, path in (
        ("-o", places.output),
        ("--report", places.report),
        ("--log", places.log),
        ("--save-psf", places.save_psf),
        ("--save-mask", places.save_mask),
    ):
        if many and path and _names_file(path):
            raise ConfigError(f"{flag} {path}: several inputs need a folder; end its name with /")
    named = (places.output, places.report, places.log, places.save_psf, places.save_mask)
    shared = (places.reference, *dict(request.companions).values(), *request.files)
    search = Search(places.recursive, {identity(Path(p)) for p in (*named, *shared) if p})
    found: dict[str, tuple[str, Path]] = {}
    for name, relative in _expand(inputs, search):
        found.setdefault(os.path.abspath(name), (name, relative))  # noqa: PTH100
    if not found:
        raise _nothing_found(inputs, search)
    jobs = list(_jobs(list(found.values()), many, places, request, search.failed))
    # A second `imrestore denoise *.png` also names the first run's outputs.
    ours = {identity(path) for job in jobs for path in job.outputs if is_our_own(path)}
    jobs = [
        job for job in jobs if not (is_our_own(job.input) and identity(job.input) in ours)
    ] or jobs
    search.skipped[RESULT] = [p for p in search.skipped[RESULT] if identity(p) not in ours]

    for job, clash in _clashes(jobs, request, places.force):
        if any(named) or not many:  # the command is at fault, and not one file
            raise ConfigError(clash)
        search.failed.setdefault(job.name, clash)
    for image in search.unread:
        warn(f"{image}: skipped, as {_not_read([image])}")
    skipped = {why: list(map(str, paths)) for why, paths in search.skipped.items() if paths}
    if search.unread:
        skipped["a format that imrestore does not read"] = list(map(str, search.unread))
    todo, jobs = [], [job for job in jobs if job.name not in search.failed]
    for job in series.joined(jobs, request) if any(map(is_folder, inputs)) else jobs:
        if places.skip_existing and all(_is_written(each.output) for each in job.slices or [job]):
            skipped.setdefault("already done", []).extend(each.name for each in job.slices or [job])
        else:
            todo.append(job)
    return Batch(todo, skipped, search.failed)


def _burst(inputs: Sequence[str], places: Places, request: Request) -> Batch:
    """Returns the one job of `merge`."""
    search = Search(
        places.recursive, {identity(Path(p)) for p in (places.output, places.reference) if p}
    )
    names = [name for name, _ in _expand(inputs, search)]
    if (base := request.stages[0].arguments.get("base")) and (
        len(names) > 1 or file_type(Path(base))
    ):
        if not file_type(Path(base)):
            raise ConfigError(
                f"--base {base}: no such file; name a shot, as numbers are for stacks"
            )
        names.append(base)
    parts = {
        identity(Path(name)): Path(name)
        for name in names
        if name == base or not is_our_own(Path(name)) or not names[1:]
    }
    if not parts:
        raise _nothing_found(inputs, search)
    if "-" in names:
        raise ConfigError(
            "merge reads its frames several times, which a pipe cannot serve; name files"
        )
    first = next(iter(parts.values()))
    relative = _in_output_format(str(first), Path(first.name), request)
    job = _job(str(first), Path(first.name), relative, False, places, request)
    refuse_clashes([job := replace(job, parts=tuple(parts.values()))], request, places.force)
    return Batch([] if places.skip_existing and _is_written(job.output) else [job], {}, {})


def _volume(folder: str, places: Places, request: Request) -> Job | None:
    """Returns the one job of a folder whose files are a volume, if the output is one file."""
    assert places.output
    if not _names_file(places.output):
        return None
    spoken_for = (
        places.output,
        places.reference,
        *dict(request.companions).values(),
        *request.files,
    )
    search = Search(places.recursive, {identity(Path(path)) for path in spoken_for if path})
    if not (parts := series.as_one(folder, list(search.images(Path(folder))), request)):
        return None
    name = Path(Path(places.output).name)
    job = replace(_job(folder, name, name, False, places, request), parts=parts)
    refuse_clashes([job], request, places.force)
    return job


def _is_written(path: Path) -> bool:
    kinds = (stat.S_IFREG, stat.S_IFDIR)
    return path != PIPE and file_type(path) in kinds and not is_folder(path)


def _not_read(paths: Sequence[Path]) -> str:
    kinds = " or ".join(sorted({path.suffix[1:].upper() for path in paths}))
    return f"imrestore does not read {kinds}; convert it to TIFF"


def _nothing_found(inputs: Sequence[str], search: Search) -> ConfigError:
    for name, error in search.failed.items():
        return ConfigError(f"{name}: {error}")
    causes = [_not_read(search.unread)] if search.unread else []
    causes += [f"{paths[0]} is {reason}" for reason, paths in search.skipped.items()]
    cause = "; ".join(causes) or "it is empty; check the path"
    return ConfigError(f"{', '.join(inputs)}: no images to restore in this folder: {cause}")


def _names_folder(text: str) -> bool:
    return text.endswith(("/", os.sep)) or is_folder(text)


def _names_file(text: str) -> bool:
    known = formats.named(Path(text)) or Path(text).suffix.lower() in TEXT
    return bool(known) and not _names_folder(text)


def _expand(inputs: Sequence[str], search: Search) -> Iterator[tuple[str, Path]]:
    """Each file, and its path within an output folder."""
    for name in inputs:
        if name == "-" or not is_folder(name):
            yield name, Path(Path(name).name)
        else:
            for path in search.images(Path(name)):
                yield "./-" if path == PIPE else str(path), path.relative_to(name)


def _jobs(
    found: list[tuple[str, Path]],
    many: bool,
    places: Places,
    request: Request,
    failed: dict[str, str],
) -> Iterator[Job]:
    def home(name: str, relative: Path) -> Path:
        return relative if places.output else Path(name).parent / relative.name

    renamed = [_in_output_format(name, relative, request) for name, relative in found]
    claims = Counter(home(name, new) for (name, _), new in zip(found, renamed, strict=True))
    for (name, relative), new in zip(found, renamed, strict=True):
        if new != relative and claims[home(name, new)] > 1:
            # Beside a.png, a.jpg becomes a.jpg.png, and a becomes a.1.png.
            suffix = formats.split_name(new)[1]
            marks = itertools.chain([""], (f".{count}" for count in itertools.count(1)))
            options = (relative.with_name(relative.name + mark + suffix) for mark in marks)
            new = next(option for option in options if not claims[home(name, option)])
            claims[home(name, new)] += 1
        try:
            yield _job(name, relative, new, many, places, request)
        except (RestoreError, OSError) as error:
            if not many:
                raise
            failed[name] = str(error)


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


def _job(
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
    if not log and output != PIPE:
        log = Path(f"{output}.log.csv")
    report = side(places.report, ".report.png") if places.report else None
    check_plot_name(report, "--report")
    psf = side(places.save_psf, ".psf.tif") if places.save_psf else None
    check_psf_name(psf)
    mask = side(places.save_mask, ".mask.png") if places.save_mask else None
    if mask and formats.load(formats.for_output(mask)).lossy:
        raise ConfigError(f"--save-mask {mask}: that format would blur the mask; write .png")
    degraded = None
    if request.simulate and output != PIPE:
        stem, suffix = formats.split_name(output)
        suffix = suffix if request.input.is_picture else formats.FOR_ARRAYS
        degraded = output.with_name(f"{stem.removesuffix('.restored')}.degraded{suffix}")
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


def refuse_clashes(jobs: Sequence[Job], request: Request, force: bool) -> None:
    for _, clash in _clashes(jobs, request, force):
        raise ConfigError(clash)


def _clashes(jobs: Sequence[Job], request: Request, force: bool) -> Iterator[tuple[Job, str]]:
    """The jobs that would write over an input or over another output."""
    read = [path for job in jobs for path in job.inputs] + request.files
    inputs = {identity(path) for path in read if path}
    writers: dict[object, Job] = {}
    for job, path in ((each, output) for each in jobs for output in each.outputs):
        key, kind = identity(path), file_type(path)
        in_place = path == job.output and key == identity(job.input)
        if kind == stat.S_IFCHR:
            continue
        if writers.get(key) is job:
            yield job, f"{path} is named for two outputs; choose different names"
        elif key in writers:
            both = f"{writers[key].name} and {job.name} would both write {path}"
            yield job, f"{both}; restore them into different folders"
        elif key in inputs and not (force and in_place):
            yield job, f"{path} is an input; choose another output" + ", or add --force" * in_place
        elif kind == stat.S_IFDIR and any(
            path.resolve() in Path(os.path.realpath(p)).parents for p in read if p
        ):
            yield job, f"{path} holds an input; choose another output"
        writers[key] = job
