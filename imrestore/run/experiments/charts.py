"""Sorts an experiment's curves into charts: one for each problem, with a line for each solver."""

from collections.abc import Sequence

from imrestore.io.plots import Chart, Quantity
from imrestore.run.experiments.grid import SEED, columns, title
from imrestore.run.experiments.measures import described
from imrestore.run.experiments.spec import Spec
from imrestore.run.experiments.tables import Results


def quantities(names: Sequence[str]) -> list[Quantity]:
    return [Quantity(name, described(name).heading, described(name).logarithmic) for name in names]


def charts_of(spec: Spec, results: Results) -> list[Chart]:
    """The curves are those of the first seed. With one solver, each setting gets a line."""
    first = results[0][0]
    default = [first.rules.level_of if spec.errors else "energy", "psnr"]
    drawn = quantities(columns(spec, spec.curves or default))
    alone = len({run.labels["solver"] for run, _ in results}) == 1
    charts: dict[str, Chart] = {}
    for run, finish in results:
        if run.labels.get(SEED) != first.labels.get(SEED):
            continue
        labels = {key: value for key, value in run.labels.items() if key not in (SEED, "solver")}
        of_line = [k for k in labels if k.startswith("solver.") or (alone and k not in run.data)]
        name = title({key: value for key, value in labels.items() if key not in of_line})
        line = title({key: run.labels[key] for key in ("solver", *of_line) if key != "solver.name"})
        if not finish.values:
            line += f" ({finish.status})"
        charts.setdefault(name, Chart(name, drawn, {})).lines[line] = finish.curves
    return list(charts.values())
