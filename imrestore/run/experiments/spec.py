"""The format of an experiment file, which docs/experiments.md explains. It is a stored format."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct, structs

from imrestore.config import FILE_KEYS, Count, Limits, Positive, Size
from imrestore.errors import ConfigError, unknown
from imrestore.priors import is_network
from imrestore.run import configs
from imrestore.run.configs.validate import flatten
from imrestore.steps import STEPS

VERSION = 1
LIMITS = Limits(config_bytes=1 << 20)
BUILT_IN = Path(__file__).with_name("built_in")
PATH_KEYS = (*FILE_KEYS, "file", "mask", "maps", "reference")

Rectangle = tuple[Count, Count, Size, Size]  # row, column, height, width
Part = TypeVar("Part", bound=Struct)


class Image(Struct, frozen=True, omit_defaults=True):
    """A file, or else a picture that the papers know by this name."""

    name: str
    file: str | None = None
    grey: bool = False
    # A number is the side of the middle square. A bound on it would crash msgspec in this union.
    crop: int | Rectangle | None = None
    size: Annotated[int, Meta(ge=1, le=16384)] | None = None


class Solver(Struct, frozen=True, omit_defaults=True):
    solver: Any  # NAME[:KEY=VALUE,...] or, from Python, a function
    label: str | None = None
    iterations: Count | Literal["published"] | None = None
    set: dict[str, Any] = {}


class Case(Struct, frozen=True, omit_defaults=True):
    """A row that is no part of a grid. What it leaves out is the experiment's."""

    label: str = ""
    images: list[Image] = []
    config: str | dict[str, Any] | None = None
    set: dict[str, Any] = {}
    solvers: list[Solver] = []
    mask: str | None = None
    maps: str | None = None


class Spec(Struct, frozen=True, omit_defaults=True, kw_only=True):
    version: int = VERSION
    title: str = ""
    notes: str = ""
    command: str | None = None
    simulate: bool = False
    images: list[Image] = []
    reference: str | None = None
    mask: str | None = None
    maps: str | None = None
    config: str | dict[str, Any] | None = None
    set: dict[str, Any] = {}
    solvers: list[Solver] = []
    cases: list[Case] = []
    grid: dict[str, Any] = {}
    errors: list[Positive] = []
    error: Literal["energy", "distance"] = "energy"
    measures: list[str] = []
    curves: list[str] = []
    regions: list[Rectangle] = []
    background: Rectangle | None = None
    fused: bool | None = None  # None: only where there is one solver
    published: list[dict[str, Any]] = []
    versions: dict[str, str] = {}  # of the software that ran it, for the reader

    @property
    def whole_cases(self) -> list[Case]:
        """The cases with nothing left out. An experiment that lists none has one."""
        return [
            Case(
                label=case.label or (str(number) if self.cases else ""),
                images=case.images or self.images,
                config=self.config if case.config is None else case.config,
                set=self.set | case.set,
                solvers=case.solvers or self.solvers,
                mask=case.mask or self.mask,
                maps=case.maps or self.maps,
            )
            for number, case in enumerate(self.cases or [Case()], 1)
        ]


# The lists of an experiment, with the type of an entry and the key that a bare value stands for.
PARTS: dict[str, tuple[type[Struct], str]] = {
    "images": (Image, "name"),
    "solvers": (Solver, "solver"),
    "cases": (Case, ""),
}


def built_in() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUILT_IN.glob("*.yaml"))}


def find(name: str | os.PathLike[str]) -> Path:
    names, path = built_in(), Path(name)
    if isinstance(name, str) and name.lower() in names:
        return names[name.lower()]
    if path.is_file():
        return path
    if path.suffix.lower() in (".yaml", ".yml") or len(path.parts) > 1 or path.exists():
        raise ConfigError(f"{path}: no such file; give a YAML file, or a built-in experiment")
    raise unknown("experiment", str(name), names)


def parsed(tree: Any, folder: Path) -> Spec:
    """Returns the experiment in a tree. The files that it names are sought in `folder` first."""
    if not isinstance(tree, Mapping):
        raise ConfigError("an experiment must be keys and values, such as `images: [cat.png]`")
    if str(tree.get("version", VERSION)) != str(VERSION):
        raise ConfigError(
            f"version {tree['version']} is not one that this imrestore reads; write "
            f"`version: {VERSION}`, or upgrade imrestore"
        )
    tree = with_paths(plain(tree), lambda name: located(name, folder, Path.cwd()))
    spec = _built(Spec, _in_long_form(tree, folder))
    if spec.command not in (None, *STEPS):
        raise unknown("command", spec.command, STEPS)
    for key, values in spec.grid.items():
        if not (isinstance(values, list) and values):
            raise ConfigError(f"grid: {key} needs a list of values, as in [0, 1, 2]")
    return structs.replace(spec, errors=sorted(set(spec.errors), reverse=True))


def located(name: str, *folders: Path) -> str:
    """Returns the whole path of this name in the first folder that has it, or else the name."""
    for folder in folders:
        if name and os.path.lexists(folder / name):
            return str(Path(os.path.realpath((folder / name).parent), Path(name).name))
    return name


def with_paths(tree: Any, change: Callable[[str], str], key: str = "") -> Any:
    """Returns the tree, with `change` applied to each value that may name a file."""
    if isinstance(tree, dict):
        return {k: with_paths(v, change, str(k).rpartition(".")[2]) for k, v in tree.items()}
    if isinstance(tree, list):
        return [with_paths(value, change, key) for value in tree]
    is_path = key in PATH_KEYS or (key == "prior" and is_network(tree))
    return change(tree) if is_path and isinstance(tree, str) else tree


def plain(value: Any) -> Any:
    """Returns what Python gives in the types that a file would give."""
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(each) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _in_long_form(tree: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Returns an experiment or a case without shorthands, and with dotted config keys."""
    tree = {key: value for key, value in tree.items() if value is not None}
    for key in tree.keys() & {"images", "solvers", "cases", "errors", "measures", "curves"}:
        if not isinstance(tree[key], list):
            tree[key] = [tree[key]]
    for key in tree.keys() & {"set", "grid"}:
        if not isinstance(tree[key], dict):
            raise ConfigError(f"{key} must be config keys and their values")
        tree[key] = dict(flatten(tree[key]))
    if "label" in tree:
        tree["label"] = str(tree["label"])
    if isinstance(config := tree.get("config"), str) and config.lower() not in configs.built_in():
        tree["config"] = located(config, folder, Path.cwd())
    for key in tree.keys() & PARTS.keys():
        kind, main_key = PARTS[key]
        entries = [e if isinstance(e, dict) or not main_key else {main_key: e} for e in tree[key]]
        if not all(isinstance(entry, dict) for entry in entries):
            raise ConfigError("each of the cases must be keys and values, such as {config: rof}")
        tree[key] = [_built(kind, _in_long_form(entry, folder), f"{key}: ") for entry in entries]
    return tree


def _built(kind: type[Part], tree: dict[str, Any], where: str = "") -> Part:
    for key in tree:
        if key not in kind.__struct_fields__:
            hint = "; a config key goes under `set` or `grid`" if "." in key else ""
            error = unknown("key", key, kind.__struct_fields__)
            raise ConfigError(f"{where}{error}{hint}")
    try:
        return msgspec.convert(tree, kind, strict=False)
    except msgspec.ValidationError as error:
        cause, _, place = str(error).replace("`", "").partition(" - at $.")
        raise ConfigError(f"{where}{place}{': ' if place else ''}{cause.lower()}") from None
