"""From a command's options to a Request."""

import re
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from imrestore.errors import ConfigError, unknown
from imrestore.io import formats
from imrestore.io.conversion import DEPTHS
from imrestore.parsing import number
from imrestore.run import configs
from imrestore.run.folders import file_type
from imrestore.run.memory import parse_size
from imrestore.run.naming import Places
from imrestore.run.request import Request
from imrestore.run.stages import AUTO, FIX, options_of, refuse_unused, stages_for


def assignments(texts: list[str] | None, flag: str = "--set") -> dict[str, str]:
    pairs = [text.partition("=") for text in texts or ()]
    for key, equals, _ in pairs:
        if not equals:
            raise ConfigError(f"{flag} {key!r}: write KEY=VALUE")
    return {key.strip(): value.strip() for key, _, value in pairs}


def flag_for(keyword: str) -> str:
    return "--lambda" if keyword == "lam" else f"--{keyword.replace('_', '-')}"


def _suffix(text: str) -> str:
    name, known = text.strip().lower().lstrip("."), formats.written()
    if name not in known:
        raise unknown("--format", text, known)
    return f".{name}"


def request_from(command: str, options: dict[str, Any]) -> Request:
    get = options.get
    keys = configs.keys_of(command)
    flags = {
        key: value for key, value in options.items() if key in keys and value not in ([], False)
    }
    load = partial(
        configs.load, command, get("config"), flags, assignments(get("assignments")), flag_for
    )
    settings, declared = load(), options_of(command)
    given = {o.name: o for o in declared if get(o.name) not in (None, [], False)}
    if command == FIX:
        refuse_unused({name: flag_for(name) for name in given}, settings.steps)
    files = [name for name, option in given.items() if option.file and get(name) != AUTO]
    known = (*keys, *files, *(place.name for place in fields(Places)))
    own = {name: options[name] for name in given if name not in known}
    if get("save_mask") and command != FIX and get("mask") != AUTO:
        raise ConfigError("--save-mask writes the dust that is found; add --mask auto")
    if get("simulate") and (get("flat") or get("dark")):
        raise ConfigError("--simulate takes an image, not counts; remove --flat and --dark")
    if (depth := get("depth")) and depth not in DEPTHS:
        raise unknown("--depth", depth, DEPTHS)
    axes = (get("axes") or "").upper()
    if axes and not (
        re.fullmatch("[TCZYXS]+", axes) and len(set(axes)) == len(axes) and "YX" in axes
    ):
        raise ConfigError(f"--axes {axes}: use YX and any of T, C, Z and S, once each, as in TYX")
    spacing = None
    if get("spacing"):
        spacing = tuple(number(part, "--spacing") for part in options["spacing"].split(","))
        if len(spacing) not in (2, 3) or min(spacing) <= 0:
            raise ConfigError("--spacing must be positive numbers, Z,Y,X or Y,X, as in 2,0.5,0.5")
    for key in (*files, "reference"):
        if get(key) and not file_type(Path(options[key])):
            raise ConfigError(f"--{key} {options[key]}: no such file; check the path")
    return Request(
        command,
        stages_for(command, settings, own, load),
        simulate=bool(get("simulate")),
        companions=tuple((name, Path(options[name])) for name in files),
        axes=axes or None,
        slices=bool(get("slices")),
        spacing=spacing,
        format=None if get("format") is None else _suffix(options["format"]),
        quality=get("quality"),
        depth=depth,
        keep_scale=bool(get("keep_scale")),
        dataset=get("dataset"),
        log_every=get("log_every"),
        threads=get("threads"),
        max_memory=parse_size(options["max_memory"]) if get("max_memory") else None,
    )
