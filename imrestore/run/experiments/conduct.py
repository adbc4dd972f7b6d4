"""An experiment from start to finish: its file is checked, run and written up."""

import os
import platform
import tempfile
from collections.abc import Mapping
from contextlib import nullcontext
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import yaml
from msgspec import structs

from imrestore.errors import ConfigError, warn
from imrestore.io.disk import keep_as_private_as
from imrestore.io.log import write_csv
from imrestore.run import configs, records
from imrestore.run.executors import physical_cores
from imrestore.run.experiments import spec as specs
from imrestore.run.experiments import tables
from imrestore.run.experiments.folder import RESOLVED, SUMMARIES, Folder
from imrestore.run.experiments.grid import runs_of, title
from imrestore.run.experiments.schedule import Progress, Schedule
from imrestore.run.experiments.sources import with_images_found
from imrestore.run.experiments.spec import Spec
from imrestore.run.experiments.tables import Results, Table
from imrestore.run.experiments.tasks import Tasks
from imrestore.run.folders import identity
from imrestore.solvers.custom import name_of

Place = str | os.PathLike[str]
PACKAGES = ("imrestore", "numpy", "scipy", "numba", "scikit-image", "onnxruntime")


class Findings(NamedTuple):
    rows: list[dict[str, Any]]
    table: Table


def experiment(
    spec: Place | Mapping[str, Any],
    output: Place | None = None,
    *,
    images: Place | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    force: bool = False,
) -> list[dict[str, Any]]:
    """Runs images, settings and solvers in every combination.

    Parameters
    ----------
    spec : str, path or mapping
        A built-in experiment's name, a YAML file, or a mapping with a file's keys. In a mapping, a
        solver may be a generator function.
    output : str or path, optional
        A folder for the tables, plots and pictures. Runs that it already holds are not repeated.
    images : str or path, optional
        The folder in which the experiment's pictures are sought.
    jobs : int, default 1
        The runs at a time, each in a process of its own. At most one for each core.
    scheduler : str, optional
        The address of a Dask cluster to run on.
    force : bool, default False
        Whether to replace files in `output` that were edited.

    Returns
    -------
    list of dict
        The rows of results.csv. One for a run that diverged or failed says so in its `status`.

    Examples
    --------
    >>> from imrestore import experiment
    >>> spec = {
    ...     "images": [{"name": "Phantom", "size": 32}],
    ...     "simulate": True,
    ...     "set": {"model": "rof", "degradation.noise": "gaussian:0.1"},
    ...     "grid": {"model.lambda": [5, 20]},
    ... }
    >>> [(row["model.lambda"], row["status"]) for row in experiment(spec)]
    [(5, 'converged'), (20, 'converged')]
    """
    if not (isinstance(jobs, int) and jobs > 0):
        raise ConfigError(f"jobs must be a whole number above zero, not {jobs!r}")
    return conduct(spec, output, images, jobs, scheduler, force, Progress()).rows


def conduct(
    given: Place | Mapping[str, Any],
    output: Place | None,
    images: Place | None,
    jobs: int | None,
    scheduler: str | None,
    force: bool,
    progress: Progress,
) -> Findings:
    file = None if isinstance(given, Mapping) else specs.find(given)
    home = file.parent.absolute() if file else Path.cwd()
    tree = configs.read(file, specs.LIMITS) if file else given
    with tempfile.TemporaryDirectory() if output is None else nullcontext(output) as place:
        folder = Folder(Path(place))
        with configs.blaming(Path(str(given))) if file else nullcontext():
            spec = with_images_found(
                specs.parsed(tree, home), home, Path(images) if images else None
            )
            runs = runs_of(spec, home)
            tasks = Tasks(spec, runs, folder)
        resolved = _resolved(spec, folder.path)
        rewrites = not (file and _is_the_resolved_file(file, folder))
        inputs = _inputs(spec, tasks) + ([file] if file else [])
        outputs = [folder.path / name for name in (*SUMMARIES, *([RESOLVED] if rewrites else []))]
        outputs += [*tasks.made, *(path for task in tasks.all for path in task.outputs)]
        folder.check(dict.fromkeys(outputs), inputs, force)
        keep_as_private_as(*inputs)
        if jobs and jobs > physical_cores() and not scheduler:
            warn(f"only {physical_cores()} jobs run at once, so that each has a core of its own")

        if rewrites:
            folder.write_text(folder.path / RESOLVED, resolved)
        finishes = Schedule(tasks, folder).carry_out(jobs, scheduler, progress)
        results = list(zip(runs, finishes, strict=True))
        findings = Findings(tables.rows(spec, results), tables.table_of(spec, results))
        if output is not None:
            progress.advance(len(runs), "writing")
            _write_up(spec, results, findings, folder)
    _pass_on_warnings(results)
    return findings


def _is_the_resolved_file(file: Path, folder: Folder) -> bool:
    """Returns whether the folder's own experiment.yaml is being run again, unchanged."""
    record = records.read_if_sound(file)
    unchanged = record is not None and record.output.checksum == records.checksum(file)
    return unchanged and identity(file) == identity(folder.path / RESOLVED)


def _inputs(spec: Spec, tasks: Tasks) -> list[Path]:
    paths = {path for task in tasks.all for path in task.inputs} - tasks.made.keys()
    for case in spec.whole_cases:
        paths |= {Path(image.file) for image in case.images if image.file}
        if isinstance(case.config, str):
            paths.add(configs.find(case.config))
    return [path for path in paths if os.path.lexists(path)]


def _resolved(spec: Spec, folder: Path) -> str:
    """Returns a file that repeats the experiment, with its configs written out."""

    def inline(config: Any) -> Any:
        if not isinstance(config, str):
            return config
        path = configs.find(config)
        tree = configs.read(path, specs.LIMITS)
        return specs.with_paths(tree, lambda name: specs.located(name, path.parent))

    def relative(name: str) -> str:
        is_path = Path(name).is_absolute()
        return records.relative(Path(name), Path(os.path.realpath(folder))) if is_path else name

    cases = [structs.replace(case, config=inline(case.config)) for case in spec.cases]
    versions = {"python": platform.python_version()} | {name: version(name) for name in PACKAGES}
    spec = structs.replace(spec, config=inline(spec.config), cases=cases, versions=versions)
    tree = {"version": specs.VERSION} | msgspec.to_builtins(spec, enc_hook=name_of)
    tree = specs.with_paths(specs.plain(tree), relative)
    return yaml.safe_dump(tree, sort_keys=False, default_flow_style=None, allow_unicode=True)


def _write_up(spec: Spec, results: Results, findings: Findings, folder: Folder) -> None:
    from imrestore.io.plots import write_charts
    from imrestore.run.experiments.charts import charts_of

    rows, table = findings
    here = folder.path
    values = [row.values() for row in rows]
    folder.write(here / "results.csv", lambda path: write_csv(path, list(rows[0]), values))
    folder.write(here / "curves.csv", lambda path: write_csv(path, *tables.curve_rows(results)))
    folder.write_text(here / "table.md", tables.markdown(table))
    folder.write_text(here / "table.tex", tables.tex(table))
    charts = charts_of(spec, results)
    for name in ("curves.svg", "curves.pdf"):
        folder.write(here / name, lambda path: write_charts(path, charts))


def _pass_on_warnings(results: Results) -> None:
    """Gives each once, under the first run that it concerns."""
    concerned: dict[str, list[str]] = {}
    for run, finish in results:
        for message in filter(None, (*finish.warnings, finish.message)):
            concerned.setdefault(message, []).append(title(run.labels))
    for message, (first, *others) in concerned.items():
        more = f" and {len(others)} more" if others else ""
        warn(f"{first}{more}: {message.replace('--max-iter', 'stop.max_iter')}")
