"""The values that a flag takes, for its help and for the shell. They are looked up late."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, get_args


def _table(module: str, name: str) -> Any:
    found = getattr(import_module(f"imrestore.{module}"), name)
    return found() if callable(found) and not isinstance(found, type) else found


def _names(module: str, table: str, *more: str) -> Callable[[], list[str]]:
    return lambda: [*more, *(name.lstrip(".") for name in _table(module, table))]


def _words(section: str, key: str) -> Callable[[], list[str]]:
    return lambda: list(get_args(_table("config", section).__annotations__[key]))


CHOICES = {
    "--blur": _names("blur.syntax", "BLURS"),
    "--boundary": _words("Degradation", "boundary"),
    "--config": _names("run.configs", "built_in"),
    "--depth": _names("io.conversion", "DEPTHS"),
    "--format": _names("io.formats", "written"),
    "--method": _words("ModelSettings", "method"),
    "--model": _names("noise.models", "MODELS", "auto"),
    "--noise": _names("noise", "LAWS"),
    "--prior": _names("priors", "PRIORS", "auto"),
    "--repairs": _names("config", "REPAIRS", "auto", "none"),
    "--solver": _names("solvers.custom", "names"),
    "--steps": _names("run.stages", "chainable"),
}


def listed(flag: str) -> str:
    """Returns the choices as the help shows them, with the numbers that each takes."""
    names = CHOICES[flag]()
    if flag == "--noise":
        names = [f"{kind}:{law.unit.upper()}" for kind, law in _table("noise", "LAWS").items()]
    elif flag == "--blur":
        forms = _table("blur.syntax", "BLURS")
        names = [f"{kind}:{form}".replace(":[", "[:") for kind, form in forms.items()]
    return ", ".join(names)
