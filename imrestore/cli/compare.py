"""`imrestore compare`: the smallest experiment, with one problem and no folder."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from imrestore.cli.arguments import request_from
from imrestore.cli.console import Bar, complain, plain, print_json, say
from imrestore.config import Settings
from imrestore.errors import ConfigError, warn
from imrestore.io.disk import check_writable
from imrestore.io.log import write_csv
from imrestore.parsing import number
from imrestore.run.experiments.grid import name_and_parameters
from imrestore.run.experiments.running import (
    Contest,
    Entrant,
    Finish,
    Minimiser,
    Race,
    Rules,
    attempt,
)
from imrestore.run.job import Outcome, guarded
from imrestore.run.naming import check_plot_name
from imrestore.run.overwriting import refuse_clashes
from imrestore.run.request import PIPE, Job
from imrestore.solvers import custom
from imrestore.solvers.forms import Unsuitable
from imrestore.solvers.method import Method
from imrestore.solvers.registry import SOLVERS
from imrestore.solvers.unfused import has_fused_loops
from imrestore.threads import using_threads

COLUMNS = ("solver", "error", "iterations", "seconds", "psnr")
NOT_FAIR = (
    "note: some solvers run in fused loops that others cannot use, so seconds compare their "
    "implementations; `imrestore experiment` races them unfused"
)


def run(command: str, options: dict[str, Any]) -> int:
    request, name = request_from(command, options), options["source"]
    entrants = _entrants(options["solvers"] or ["auto", *SOLVERS], request.settings)
    levels = [
        number(part, "--errors") for part in (options["errors"] or "1e-2,1e-3,1e-4").split(",")
    ]
    if min(levels) <= 0:
        raise ConfigError("--errors must be positive numbers, as in 1e-3,1e-5")
    rules = Rules(tuple(levels), scores=(), curves=("error",), obeys_stop=False)
    csv, plot, reference = (
        Path(options[k]) if options[k] else None for k in ("csv", "plot", "reference")
    )
    check_plot_name(plot, "--plot")
    job = Job(name, Path(name), PIPE, log=csv, report=plot, reference=reference)
    refuse_clashes([job], request.files)

    outcome = Outcome(job)
    with guarded(outcome), using_threads(request.threads), Bar(name, options["quiet"]) as bar:
        for path in job.outputs:
            check_writable(path)
        race = Contest(request, job).race(rules)
        entrants = _able(entrants, race, all_must_be=bool(options["solvers"]))
        minimiser = race.minimiser(rules.tolerance)
        finishes = _raced(race, entrants, rules, minimiser, bar.show)
        model, prior = race.plan.model, race.plan.prior
        problem = {"model": model and model.name, "prior": prior.name, "lambda": prior.lam}
        title = f"{name}: {problem['model']}, {prior.name}, lambda {prior.lam:.4g}"
        rows = _rows(finishes, levels)
        if csv:
            write_csv(csv, COLUMNS, rows)
        if plot:
            _plot(plot, plain(title), finishes)

    for message in outcome.warnings:
        complain("warning", f"{name}: {message}")
    if outcome.error:
        complain("error", f"{name}: {outcome.error}")
        if options["json"]:
            print_json({"input": name, "error": outcome.error})
        return 2 if outcome.misconfigured else 1
    if options["json"]:
        results = [dict(zip(COLUMNS, row, strict=True)) for row in rows]
        print_json({"input": name, **problem, "energy": minimiser.energy, "results": results})
    else:
        _print_table(f"{title}, reference energy {minimiser.energy:.8g}", rows)
    if len(entrants) > 1 and has_fused_loops(race.problem) and not options["quiet"]:
        say(NOT_FAIR)
    return 0


def _entrants(texts: Sequence[str], settings: Settings) -> dict[str, Entrant]:
    """The config's parameters go to the solver that it names."""
    entrants = {}
    for text in texts:
        name, own = name_and_parameters(text, "--solver")
        shared = settings.solver_parameters if name == settings.solver_name else {}
        entrants[text] = Entrant(name, custom.checked(name, shared | own))
    return entrants


def _able(entrants: dict[str, Entrant], race: Race, all_must_be: bool) -> dict[str, Entrant]:
    """Keeps the solvers that can take the problem, which shows before any long work."""
    able = {}
    for label, entrant in entrants.items():
        try:
            next(Method(entrant.solver, entrant.parameters).started(race.problem).states)
            able[label] = entrant
        except Unsuitable:
            if all_must_be:
                raise
    return able


def _raced(
    race: Race,
    entrants: dict[str, Entrant],
    rules: Rules,
    minimiser: Minimiser,
    progress: Callable[[float], None],
) -> dict[str, Finish]:
    finishes = {}
    for label, entrant in entrants.items():
        finishes[label], _ = attempt(race, entrant, rules, minimiser)
        if message := finishes[label].message:
            warn(message)
        progress(len(finishes) / len(entrants))
    return finishes


def _rows(finishes: dict[str, Finish], levels: Sequence[float]) -> list[tuple[Any, ...]]:
    return [
        (label, level, *((reached or {}).get(column) for column in COLUMNS[2:]))
        for label, finish in finishes.items()
        for level, reached in zip(levels, finish.reached, strict=True)
    ]


def _plot(path: Path, title: str, finishes: dict[str, Finish]) -> None:
    from imrestore.io.plots import Chart, write_charts
    from imrestore.run.experiments.charts import quantities

    chart = Chart(title, quantities(["error", "psnr"]), {})
    chart.lines.update((label, f.curves) for label, f in finishes.items() if f.values)
    write_charts(path, [chart])


def _print_table(title: str, rows: list[tuple[Any, ...]]) -> None:
    from rich.console import Console
    from rich.table import Table

    table = Table("solver", box=None, pad_edge=False)
    for heading in ("error", "iterations", "seconds", "PSNR"):
        table.add_column(heading, justify="right")
    for label, level, iterations, seconds, psnr in rows:
        cells = ("not reached",) if iterations is None else (str(iterations), f"{seconds:.4f}")
        table.add_row(plain(label), f"{level:.0e}", *cells, "" if psnr is None else f"{psnr:.2f}")
    print(plain(title))
    Console(markup=False, emoji=False, highlight=False).print(table)
