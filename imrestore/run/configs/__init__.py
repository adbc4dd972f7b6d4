"""Settings from the defaults, then a config, then flags or keywords, then `--set`."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from imrestore.config import Limits, Settings, canonical_key
from imrestore.errors import ConfigError, unknown
from imrestore.run.configs.validate import Layer, naming, validated
from imrestore.run.stages import options_of
from imrestore.steps import STEPS, WITHIN_FIX
from imrestore.steps.options import BLUR, MODEL, NOISE, REPAIRS

# The config key behind each flag and Python keyword that all commands share.
SHARED_KEYS = {
    "lam": "model.lambda",
    "solver": "solver.name",
    "precision": "precision",
    **{option.name: option.key for option in (BLUR, MODEL, NOISE, REPAIRS) if option.key},
    **{name: f"model.{name}" for name in ("prior", "strength", "range", "levels")},
    **{name: f"degradation.{name}" for name in ("boundary", "seed")},
    **{name: f"stop.{name}" for name in ("tol", "max_iter")},
}


def keys_of(command: str) -> dict[str, str]:
    """Returns the config key behind each flag and Python keyword of a command that has one."""
    own = {option.name: option.config_key for option in options_of(command)}
    return SHARED_KEYS | {name: key for name, key in own.items() if key}


def built_in() -> dict[str, Path]:
    package = Path(__file__).parents[2]
    # A wheel has the folder inside the package, and a checkout beside it.
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"), key=lambda path: path.stem)}


def load(
    command: str,
    config: str | Path | dict[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    assignments: Mapping[str, Any] | None = None,
    spelt: Callable[[str], str] = str,
    step: str = "",
) -> Settings:
    """`options` are by keyword, with None for those not given, and errors give their names as
    `spelt`. `assignments` are by config key. With a `step` of the command, a config's section
    for that counts too.
    """
    keys = keys_of(command)
    given = {keys[name]: value for name, value in (options or {}).items() if value is not None}
    names = {key: spelt(name) for name, key in keys.items() if key in given}
    overrides = validated(given, names=names) | _assigned(assignments or {}, command, step)
    if config is None or isinstance(config, dict):
        layer = _layer_of(config or {}, command, step)
    else:
        with naming("config", spelt("config")):
            path = find(config)
        tree = read(path, _assemble(overrides).limits)
        with blaming(path):
            layer = _layer_of(tree, command, step, path.parent)
    if overrides.get("solver.name") not in (None, layer.get("solver.name")):
        # The config's parameters were for another solver.
        layer = {key: value for key, value in layer.items() if not key.startswith("solver.")}
    settings = _assemble(layer | overrides)
    with naming("solver.name", names.get("solver.name", "solver.name")):
        _check_solver(settings)
    return settings


def _assigned(assignments: Mapping[str, Any], command: str, step: str) -> Layer:
    """Returns the layer of `--set`. As in a config, a key may be for one command or step alone."""
    shared, sections = {}, defaultdict[str, dict[str, Any]](dict)
    for key, value in assignments.items():
        section, _, rest = str(key).partition(".")
        if canonical_key(section) == "commands":
            name, _, inner = rest.partition(".")
            sections[name.lower()][inner] = value
        else:
            shared[key] = value
    return _layered(shared, sections, command, step)


def _layered(
    shared: Any, sections: Mapping[str, Any], command: str, step: str, folder: Path | None = None
) -> Layer:
    """Returns the shared settings, overridden by the sections of the step and of the command."""
    for name in sections.keys() - {*STEPS, *WITHIN_FIX, "restore"}:
        raise unknown("command", name, [*STEPS, *WITHIN_FIX, "restore"])
    own = {name: validated(section, folder) for name, section in sections.items()}
    return validated(shared, folder) | own.get(step, {}) | own.get(command, {})


def _assemble(layer: Layer) -> Settings:
    tree: dict[str, Any] = {}
    for key, value in layer.items():
        section, dot, name = key.partition(".")
        (tree.setdefault(section, {}) if dot else tree)[name or key] = value
    return msgspec.convert(tree, Settings)


def _check_solver(settings: Settings) -> None:
    if settings.solver:
        from imrestore.solvers.custom import checked

        checked(settings.solver_name, settings.solver_parameters)


def find(config: str | Path) -> Path:
    names, path = built_in(), Path(config)
    if isinstance(config, str) and config.lower() in names:
        return names[config.lower()]
    if path.suffix or len(path.parts) > 1 or path.is_file():
        return path
    raise unknown("config", str(config), names)


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    except OSError as error:
        raise ConfigError(
            f"{path}: {error.strerror}; give a YAML file, or a name from `imrestore configs`"
        ) from None


def read(path: Path, limits: Limits) -> Any:
    """Returns the tree in a YAML file."""
    from imrestore.run.configs.yaml_text import parse

    with blaming(path):
        with path.open("rb") as file:
            data = b""  # in pieces, since a read sets aside as much memory as it asks for
            while len(data) <= limits.config_bytes and (piece := file.read(1 << 20)):
                data += piece
        if len(data) > limits.config_bytes:
            raise ConfigError(
                f"larger than {limits.config_bytes} bytes; if it really is a config, raise that "
                "with --set limits.config_bytes=N"
            )
        if (tree := parse(data, limits)) is None:
            raise ConfigError("it holds no settings; `imrestore configs rof` shows some")
        return tree


def _layer_of(tree: Any, command: str, step: str, folder: Path | None = None) -> Layer:
    sections: Any = {}
    if isinstance(tree, dict):
        tree = dict(tree)
        sections = tree.pop("commands", None) or {}
    if not isinstance(sections, dict):
        raise ConfigError("`commands` must map a command's name to its own settings")
    layer = _layered(tree, sections, command, step, folder)
    if "solver.name" in layer:
        with naming("solver.name", "solver.name"):
            _check_solver(_assemble(layer))
    return layer
