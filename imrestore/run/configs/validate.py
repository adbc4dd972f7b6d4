"""Checks one layer of settings against the schema, and says what is wrong in a user's words."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import msgspec

from imrestore.blur.syntax import parse_blur
from imrestore.config import (
    FILE_KEYS,
    REPAIRS,
    VERSION,
    PerChannel,
    Settings,
    canonical_key,
    located,
)
from imrestore.errors import ConfigError, reworded, unknown
from imrestore.noise import parse_noise
from imrestore.noise.models import MODELS
from imrestore.parsing import number
from imrestore.priors import PRIORS, is_network
from imrestore.steps import STEPS, WITHIN_FIX, named

Layer = dict[str, Any]  # by dotted key, such as "stop.tol"
SECTIONS = ("model", "degradation", "solver", "stop", "limits", "options")
FILES = {f"degradation.{key}" for key in FILE_KEYS}
NAMES: dict[str, Any] = {"model.name": MODELS, "model.prior": PRIORS}


@cache
def _types() -> dict[str, Any]:
    types = {}
    for section in msgspec.structs.fields(Settings):
        if section.name == "solver":
            types["solver.name"] = str
        elif section.name == "options":
            continue
        elif section.name in SECTIONS:
            for key in msgspec.structs.fields(section.type):
                types[f"{section.name}.{key.encode_name}"] = key.type
        else:
            types[section.name] = section.type
    return types


def _types_of_steps() -> dict[str, Any]:
    """Returns the types of the options that steps declare. That loads every step."""
    declared = (option for name in (*STEPS, *WITHIN_FIX) for option in named(name).options)
    return {f"options.{option.name}": option.type for option in declared if option.type}


def flatten(tree: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    if not isinstance(tree, Mapping):
        raise ConfigError("a config must be keys and values; `imrestore configs rof` shows one")
    for name, value in tree.items():
        key = prefix + canonical_key(name)
        if isinstance(value, Mapping) and (value or key in SECTIONS):
            yield from flatten(value, f"{key}.")
        elif value is not None or key not in SECTIONS:
            # `model: rof` is short for `model: {name: rof}`.
            yield f"{key}.name" if key in ("model", "solver") else key, value


def validated(
    tree: Any, folder: Path | None = None, names: Mapping[str, str] | None = None
) -> Layer:
    """The layer with its values converted. Files that it names are sought in `folder` first.

    `names` are what the user wrote in place of each key, such as a flag.
    """
    layer = dict(flatten(tree))
    if "version" in layer and _convert("version", layer["version"]) != VERSION:
        raise ConfigError(
            f"version {layer['version']} is not one that this imrestore reads; write "
            f"`version: {VERSION}`, or upgrade imrestore"
        )
    if folder:
        layer |= {key: located(layer[key], folder) for key in layer.keys() & FILES}
        if is_network(prior := layer.get("model.prior")):
            layer["model.prior"] = located(prior, folder)
    for key, value in layer.items():
        with naming(key, (names or {}).get(key, key)):
            layer[key] = _convert(key, value)
    return layer


def naming(key: str, name: str) -> AbstractContextManager[None]:
    """A message that begins with this setting, by key, word or flag, calls it `name`."""
    word = key.removesuffix(".name").rpartition(".")[2]
    start = rf"^(unknown )?(?:{re.escape(key)}|(?:--)?{re.escape(word)})(?=[ :])"
    return reworded(lambda text: re.sub(start, lambda found: (found[1] or "") + name, text))


def _file(value: Any) -> Any:
    if not isinstance(value, str | Path):
        return value
    with suppress(UnicodeError):
        if b"\0" not in os.fsencode(value):
            return str(value).strip()
    raise ConfigError(f"{value!r} cannot be the name of a file; remove its escapes")


def _blur(value: Any) -> Any:
    if isinstance(value, list | tuple) and _are_blurs(value):
        return PerChannel(map(_blur, value)) if len(value) > 1 else _blur(value[0])
    if isinstance(value := _file(value), str):
        parse_blur(value)
    return value


def _are_blurs(values: Sequence[Any]) -> bool:
    """Rather than the rows or planes of one PSF, which are numbers of one shape."""
    shapes = {getattr(value, "shape", ()) for value in values}
    has_names = any(isinstance(value, str | Path) for value in values)
    return has_names or any(len(shape) > 2 - (len(shapes) > 1) for shape in shapes)


def _convert(key: str, value: Any) -> Any:
    types = _types() | _types_of_steps() if key.startswith("options.") else _types()
    if key not in types and not key.startswith("solver."):
        raise _unknown_key(key)
    if key in FILES:
        return _blur(value) if key == "degradation.blur" else _file(value)
    if key == "model.prior" and is_network(value):
        return _file(value)
    if key == "solver.name" and callable(value):
        return value
    value = _plain(value)
    if (key, value) == ("degradation.center", "auto"):
        return None
    if key not in types:
        return value  # the solver checks its own parameters
    if key in NAMES:
        names = ["auto", *NAMES[key]]
        if not (
            (key == "model.prior" and callable(value))
            or (isinstance(value, str) and value in names)
        ):
            raise unknown(key, value, names)
        return value
    if key == "command" and value not in (None, *STEPS):
        raise unknown(key, value, STEPS)
    if key in ("steps", "model.repairs") and value is not None:
        return _names(key, value)
    if key == "model.range" and value is not None:
        return _range(value)
    try:
        value = msgspec.convert(value, types[key], strict=False)
    except msgspec.ValidationError as error:
        if get_origin(types[key]) is Literal:
            raise unknown(key, value, get_args(types[key])) from None
        raise ConfigError(f"{key} cannot be {value!r}; {_expected(key, error)}") from None
    if key == "degradation.noise" and value is not None:
        if value == "auto":
            return None
        parse_noise(value)
    return value


def _plain(value: Any) -> Any:
    """Numbers as Python's own, and words in lower case."""
    if not isinstance(value, str):
        return value.tolist() if hasattr(value, "tolist") else value
    try:
        real = number(value, "")
    except ConfigError:
        return value.strip().lower()
    return int(real) if real == int(real) and abs(real) < 2**53 else real


def _expected(key: str, error: msgspec.ValidationError) -> str:
    if key == "model.lambda":
        return "expected auto or a positive number below 1e30"
    if key == "degradation.factor":
        return "expected a number from 1 to 64"
    if key == "degradation.noise":
        return "expected KIND[:LEVEL], such as gaussian:25/255"
    wanted = re.sub(r", got `.*", "", str(error)).lower().replace(" | null", "")
    words = {"`float`": "a number", "`int`": "a whole number", "`str`": "text", ".0": ""}
    for code, word in words.items():
        wanted = wanted.replace(code, word)
    return wanted


def _names(key: str, value: Any) -> tuple[str, ...] | None:
    """Returns the names in a list, or in a text with commas. None stands for auto."""
    parts = value if isinstance(value, list | tuple) else str(value).split(",")
    names = tuple(str(part).strip().lower() for part in parts)
    if names == ("auto",):
        return None
    if key == "steps":
        if not (names and all(names)):
            raise ConfigError(f"steps cannot be {value!r}; give names, such as denoise,upscale")
        return names
    for name in () if names == ("none",) else set(names) - set(REPAIRS):
        if name in ("auto", "none"):
            raise ConfigError(f"{key} cannot be {value!r}; give {name} alone")
        raise unknown(key, name, ["auto", "none", *REPAIRS])
    return tuple(name for name in REPAIRS if name in names)


def _range(value: Any) -> tuple[float, float]:
    parts = value.split(",") if isinstance(value, str) else value
    if not isinstance(parts, list | tuple) or len(parts) != 2:
        raise ConfigError(f"model.range cannot be {value!r}; write it as LOW,HIGH, such as 0,1")
    texts = [str(part).strip().lower().replace(".inf", "inf") for part in parts]
    low, high = (float(t) if t in ("inf", "-inf") else number(t, "model.range") for t in texts)
    if not low < high:
        raise ConfigError(f"model.range cannot be {value!r}; LOW must be below HIGH")
    return low, high


def _unknown_key(key: str) -> ConfigError:
    keys = _types() | _types_of_steps()
    section, _, name = key.rpartition(".")
    elsewhere = [k for k in keys if k.rpartition(".")[2] == name]
    within = [k for k in keys if k.startswith(f"{section or name}.")]
    if len(elsewhere) == 1:
        return ConfigError(f"unknown key {key!r}; did you mean {elsewhere[0]!r}?")
    return unknown("key", key, within or keys)
