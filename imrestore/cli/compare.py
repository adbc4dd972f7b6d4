"""`imrestore compare`"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from imrestore.cli.arguments import assignments, request_from
from imrestore.cli.console import Bar, complain, plain, print_json
from imrestore.config import Settings
from imrestore.errors import ConfigError, RestoreError
from imrestore.io.disk import check_writable
from imrestore.io.log import write_csv
from imrestore.parsing import number
from imrestore.run.chain import planned
from imrestore.run.configs.validate import validated
from imrestore.run.inputs import Inputs
from imrestore.run.job import Outcome, guarded
from imrestore.run.memory import Budget
from imrestore.run.naming import check_plot_name
from imrestore.run.overwriting import refuse_clashes
from imrestore.run.race import COLUMNS, Entrants, Race, race
from imrestore.run.request import PIPE, Job
from imrestore.solvers.registry import SOLVERS, checked
from imrestore.threads import using_threads


def run(command: str, options: dict[str, Any]) -> int:
    request, name = request_from(command, options), options["source"]
    entrants = _entrants(options["solvers"], request.settings)
    levels = [
        number(part, "--errors") for part in (options["errors"] or "1e-2,1e-3,1e-4").split(",")
    ]
    if min(levels) <= 0:
        raise ConfigError("--errors must be positive numbers, as in 1e-3,1e-5")
    csv, plot, reference = (
        Path(options[k]) if options[k] else None for k in ("csv", "plot", "reference")
    )
    check_plot_name(plot, "--plot")
    job = Job(name, Path(name), PIPE, log=csv, report=plot, reference=reference)
    refuse_clashes([job], request.files)

    outcome = Outcome(job)
    with (
        guarded(outcome),
        using_threads(request.threads),
        Bar(name, options["quiet"]) as bar,
    ):
        for path in job.outputs:
            check_writable(path)
        inputs = Inputs(request, job, Budget(None))
        if len(inputs.frames) > 1:
            raise RestoreError("it is a stack of several images; compare takes one")
        Budget(None).check_fits(inputs.steps[0], inputs.frames[0].shape, request.simulate)
        shots, clean = inputs.loaded(0)
        chain, every = (
            planned(inputs.steps[0], shots),
            not options["solvers"],
        )
        rest = (min(levels), every, bar.show, request.settings.precision)
        result = race(chain, shots[0].pixels, clean, entrants, *rest)
        title = "{}: {model}, {prior}, lambda {lambda:.4g}".format(name, **result.problem)
        if csv:
            write_csv(csv, COLUMNS, result.rows(levels))
        if plot:
            from imrestore.io.plots import write_race

            write_race(
                plot, plain(title), {k: run for k, run in result.runs.items() if run}, result.best
            )

    for message in outcome.warnings:
        complain("warning", f"{name}: {message}")
    if outcome.error:
        complain("error", f"{name}: {outcome.error}")
        if options["json"]:
            print_json({"input": name, "error": outcome.error})
        return 2 if outcome.misconfigured else 1
    if options["json"]:
        rows = [dict(zip(COLUMNS, row, strict=True)) for row in result.rows(levels)]
        print_json({"input": name, **result.problem, "energy": result.best, "results": rows})
    else:
        _print_table(title, result, levels)
    return 0


def _entrants(texts: list[str] | None, settings: Settings) -> Entrants:
    """The config's parameters go to the solver that it names."""
    entrants = {}
    for text in texts or ["auto", *SOLVERS]:
        name, _, own = text.lower().partition(":")
        shared = settings.solver_parameters if name == settings.solver_name else {}
        given = assignments(own.split(",") if own else [], f"--solver {name}:")
        layer = validated({"solver": given})
        parameters = shared | {key.removeprefix("solver."): value for key, value in layer.items()}
        entrants[text] = name, checked(name, parameters)
    return entrants


def _print_table(title: str, result: Race, levels: Sequence[float]) -> None:
    from rich.console import Console
    from rich.table import Table

    table = Table("solver", box=None, pad_edge=False)
    for heading in ("error", "iterations", "seconds", "PSNR"):
        table.add_column(heading, justify="right")
    for label, level, iterations, seconds, psnr in result.rows(levels):
        cells = ("not reached",) if iterations is None else (str(iterations), f"{seconds:.4f}")
        table.add_row(plain(label), f"{level:.0e}", *cells, "" if psnr is None else f"{psnr:.2f}")
    print(plain(f"{title}, reference energy {result.best:.8g}"))
    Console(markup=False, emoji=False, highlight=False).print(table)
