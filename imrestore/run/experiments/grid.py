"""From an experiment to the list of its runs. All that is wrong with its settings shows here."""

import itertools
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from msgspec import structs

from imrestore import steps
from imrestore.config import Settings
from imrestore.errors import ConfigError, collected_warnings, reworded, unknown
from imrestore.run import configs
from imrestore.run.configs.validate import validated
from imrestore.run.experiments.measures import ALWAYS, MEASURES, NEED_TRUTH
from imrestore.run.experiments.running import Entrant, Rules
from imrestore.run.experiments.spec import Case, Image, Solver, Spec
from imrestore.run.request import Request
from imrestore.run.stages import options_of, stages_for
from imrestore.solvers import custom

MOST_RUNS = 10_000
SEED = "degradation.seed"
ANY_NAMED = "pd"  # in a config, it states the energy as any solver's name would

Labels = dict[str, Any]  # the first columns of a run's row: image, case, the grid's keys, solver


@dataclass(frozen=True)
class Run:
    labels: Labels
    image: Image
    case: Case
    request: Request  # of the problem, which is the same for solvers that race
    entrant: Entrant
    rules: Rules
    iterations: int | str | None  # as the file gives them

    @property
    def data(self) -> Labels:
        """The labels that tell what is restored."""
        kept = ("image", "case", "degradation")
        return {key: value for key, value in self.labels.items() if key.split(".")[0] in kept}


def name_and_parameters(text: custom.Choice, flag: str) -> tuple[custom.Choice, dict[str, Any]]:
    """Returns the parts of NAME[:KEY=VALUE,...], which the user gave as `flag`."""
    if callable(text):
        return text, {}
    name, _, own = str(text).lower().partition(":")
    pairs = [part.partition("=") for part in own.split(",")] if own else []
    for key, equals, _ in pairs:
        if not equals:
            raise ConfigError(f"{flag} {name}: {key!r}: write KEY=VALUE")
    layer = validated({"solver": {key.strip(): value.strip() for key, _, value in pairs}})
    return name.strip(), {key.removeprefix("solver."): value for key, value in layer.items()}


def runs_of(spec: Spec, home: Path) -> list[Run]:
    """The labels name files as seen from `home`."""
    points = math.prod(map(len, spec.grid.values()))
    count = points * sum(len(c.images) * (len(c.solvers) or 1) for c in spec.whole_cases)
    if count > MOST_RUNS:
        raise ConfigError(
            f"that is {count:,} runs, and the limit is {MOST_RUNS:,}; shorten the grid, or split "
            "the experiment"
        )
    runs = []
    for case in spec.whole_cases:
        with reworded(partial("case {}: {}".format, case.label) if spec.cases else str):
            runs += _runs_of_case(spec, case, home)
    by_labels: dict[str, Run] = {}
    for run in runs:
        # A solver that a key of the grid does not concern comes up once for each of its values.
        if by_labels.setdefault(repr(run.labels), run) != run:
            raise ConfigError(f"two runs are both called {title(run.labels)}; give them labels")
    _check_published(spec, runs)
    return [_counted(run, spec) for run in by_labels.values()]


def title(labels: Labels) -> str:
    """Returns the labels in plain words, such as `Boat, lambda = 8, pd`."""
    words = []
    for key, value in labels.items():
        if value != "":
            plain = key in ("image", "case", "solver")
            words.append(str(value) if plain else f"{short_key(key)} = {value}")
    return ", ".join(words)


def short_key(key: str) -> str:
    return key.removesuffix(".name").rpartition(".")[2]


def _runs_of_case(spec: Spec, case: Case, home: Path) -> list[Run]:
    rules = rules_of(spec, len(case.solvers) > 1 or "solver.name" in spec.grid)
    setups = []
    for values in itertools.product(*spec.grid.values()):
        point = dict(zip(spec.grid, values, strict=True))
        for labels, request, entrant, iterations in _setups(
            spec, case, point, rules.needs_minimiser
        ):
            labels = {key: _label(value, home) for key, value in labels.items()}
            stop = request.settings.stop
            stated = stop.given_tol is not None or stop.rule != "auto"
            own_rules = replace(rules, obeys_stop=stated)
            setups.append((labels, (request, entrant, own_rules, iterations)))
    own = {"case": case.label} if spec.cases else {}
    return [
        Run({"image": image.name, **own, **labels}, image, case, *setup)
        for image in case.images
        for labels, setup in setups
    ]


def _setups(
    spec: Spec, case: Case, point: dict[str, Any], raced: bool
) -> Iterator[tuple[Labels, Request, Entrant, int | str | None]]:
    """Yields the setup of each solver at one point of the grid."""
    keys = case.set | point
    swept = {k: v for k, v in keys.items() if k.startswith("solver.") and k != "solver.name"}
    shared = {key: value for key, value in keys.items() if key not in swept}
    if case.solvers and "solver.name" in point:
        raise ConfigError("solvers are both listed and in the grid; keep one of the two")
    base = configs.load(spec.command or "compare", case.config, None, shared)
    command = spec.command or steps.described_by(base)
    takes = {option.name for option in options_of(command) if option.file}
    for key in {key for key in ("mask", "maps") if getattr(case, key)} - takes:
        raise ConfigError(f"{command} takes no {key}; remove it")
    solvers = case.solvers or [Solver(base.solver_name)]
    choices = [name_and_parameters(solver.solver, "solver") for solver in solvers]
    taken = {f"solver.{key}" for name, _ in choices for key in custom.parameters_of(name)}
    if "solver.name" not in point:
        for key in swept.keys() - taken:
            raise unknown("parameter of these solvers", key, sorted(taken))
    has_rivals = any(n != "auto" and not s.set for (n, _), s in zip(choices, solvers, strict=True))

    for solver, (name, own) in zip(solvers, choices, strict=True):
        for key in solver.set:
            if key in point or key.startswith("degradation.") or key == "solver.name":
                raise ConfigError(f"a solver cannot set {key}, which all share; use `cases`")
        known = {f"solver.{key}" for key in custom.parameters_of(name) if key not in own}
        applied = {key: value for key, value in swept.items() if key in known}
        assignments = shared | {"solver.name": name} | applied | solver.set
        assignments |= {f"solver.{key}": value for key, value in own.items()}
        load = partial(configs.load, command, case.config, None, assignments, str)
        settings = load()
        # Left to itself, `auto` would adapt the energy, and solve another problem than the rest.
        states_energy = name != "auto" or raced or (has_rivals and not solver.set)
        request = _request(spec, command, settings, load, states_energy)
        labels = {k: "" if k in swept and k not in applied else v for k, v in point.items()}
        labels["solver"] = solver.label or custom.name_of(solver.solver)
        parameters = custom.checked(name, settings.solver_parameters)
        yield labels, request, Entrant(name, parameters), solver.iterations


def _request(spec: Spec, command: str, settings: Settings, load: Any, stated: bool) -> Request:
    """Returns the problem without its solver, so that it is equal for all that share it."""
    solver = {"name": ANY_NAMED} if stated else {}
    stages = stages_for(
        command,
        structs.replace(settings, solver=solver),
        {},
        lambda step: structs.replace(load(step), solver=solver),
    )
    with collected_warnings():  # each run repeats them
        first, *_ = [stage.step() for stage in stages]
    if spec.simulate:
        if command in ("fix", "merge"):
            raise ConfigError(f"{command} does not simulate; give it real images and a `reference`")
        first.check_degradable()
    return Request(command, stages, spec.simulate)


def _label(value: Any, home: Path) -> Any:
    if isinstance(value, list):
        return ", ".join(str(_label(each, home)) for each in value)
    if callable(value):
        return custom.name_of(value)
    if not isinstance(value, str):
        return "none" if value is None else value
    if os.path.isabs(value):  # noqa: PTH117
        return os.path.relpath(value, home)
    return _number(value)


def _number(text: Any) -> Any:
    for kind in (int, float):
        try:
            return kind(str(text))
        except ValueError:
            pass
    return text


def rules_of(spec: Spec, several_solvers: bool = False) -> Rules:
    level_of = "distance" if spec.error == "distance" else "error"
    followed = [*spec.curves, *([level_of] if spec.errors else [])]
    for name in (*spec.measures, *spec.curves):
        if name not in MEASURES:
            raise unknown("measure", name, MEASURES)
        if name in NEED_TRUTH and not (spec.simulate or spec.reference):
            raise ConfigError(f"{name} needs the clean images; add `simulate: true` or `reference`")
        if name == "cnr" and not (spec.regions and spec.background):
            raise ConfigError("cnr needs `regions` and a `background`; add them")
    for name in {"iterations", "seconds"} & set(spec.curves):
        raise ConfigError(f"every curve is drawn against {name}; remove it from `curves`")
    if spec.errors:  # the table shows its measures at each level
        followed += spec.measures
    logged = set(ALWAYS) - {"ssim"}
    return Rules(
        levels=tuple(spec.errors),
        level_of=level_of,
        scores=tuple(
            c for c in columns(spec, ["ssim", *spec.measures, *followed]) if c not in logged
        ),
        curves=tuple(column for column in columns(spec, followed) if column not in logged),
        regions=tuple(spec.regions),
        background=spec.background,
        fused=not several_solvers if spec.fused is None else spec.fused,
    )


def columns(spec: Spec, measures: list[str]) -> list[str]:
    """Returns each measure once, and `cnr` once for each of several regions."""
    numbered = [f"cnr{n}" for n in range(1, len(spec.regions) + 1)]
    each = (numbered if name == "cnr" and numbered[1:] else [name] for name in measures)
    return list(dict.fromkeys(itertools.chain.from_iterable(each)))


def published_for(spec: Spec, labels: Labels, level: float | None = None) -> dict[str, float]:
    """Returns the printed figures for a row, or for the moment at which it reaches a level."""
    figures: dict[str, float] = {}
    for entry in spec.published:
        at = _number(entry["error"]) if "error" in entry else None
        keys = entry.keys() & labels.keys()
        if at == level and all(_same(entry[key], labels[key]) for key in keys):
            figures |= {k: float(v) for k, v in entry.items() if k not in (*labels, "error")}
    return figures


def _same(printed: Any, ours: Any) -> bool:
    return _number(printed) == _number(ours) or str(printed).lower() == str(ours).lower()


def _check_published(spec: Spec, runs: list[Run]) -> None:
    """Refuses a printed figure that no row would show. One for another image may be left over."""
    labels = runs[0].labels
    known = [*labels, *columns(spec, list(MEASURES))]
    for entry in spec.published:
        for key, value in entry.items():
            if key not in known:
                raise unknown("key of `published`", key, known)
            if key in labels:
                options = dict.fromkeys(str(run.labels[key]) for run in runs)
                if key != "image" and not any(_same(value, option) for option in options):
                    raise unknown(f"{key} in `published`", value, options)
            elif isinstance(_number(value), str | None | list | dict):
                raise ConfigError(f"published: {key} cannot be {value!r}; give a number")
            elif key == "error" and _number(value) not in spec.errors:
                raise ConfigError(f"published: {value} is not among the `errors`; add it there")


def _counted(run: Run, spec: Spec) -> Run:
    """Returns the run with its number of iterations. If none was printed, it stops by its rule."""
    count = run.iterations
    if isinstance(count, str):
        printed = published_for(spec, run.labels).get("iterations")
        count = None if printed is None else int(printed)
    return replace(run, entrant=run.entrant._replace(iterations=count))
