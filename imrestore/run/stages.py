"""The steps that a command or a function asks for, each with its settings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from msgspec import structs

from imrestore import steps
from imrestore.config import Settings
from imrestore.errors import ConfigError, unknown
from imrestore.steps import STEPS, WITHIN_FIX
from imrestore.steps.base import Input, Step
from imrestore.steps.options import BLUR, NOISE, Option

FIX = "fix"
FIX_STEPS = ("denoise", "deblur")  # between which `fix` chooses, if it is given no steps
AUTO = "auto"  # in place of a mask


@dataclass(frozen=True)
class Stage:
    """A step that has a diagnosis of its own. It can be sent to another process."""

    name: str
    settings: Settings
    arguments: Mapping[str, Any] = field(default_factory=dict)  # of the step's constructor

    def step(self) -> Step:
        return steps.named(self.name)(self.settings, **self.arguments)


def chainable() -> list[str]:
    """Returns the names that `fix --steps` takes: the steps from a picture to a picture."""
    names = (*WITHIN_FIX, *STEPS)
    return [name for name in names if name != FIX and steps.named(name).input is Input.PICTURE]


def options_of(command: str) -> list[Option]:
    """Returns the options that a command's step declares. `fix` has those of all its steps."""
    if command not in STEPS:
        return []
    names = [FIX, *chainable()] if command == FIX else [command]
    return list({o.name: o for name in names for o in steps.named(name).options}.values())


def stages_for(
    command: str,
    settings: Settings,
    arguments: Mapping[str, Any],
    settings_of: Callable[[str], Settings],
) -> tuple[Stage, ...]:
    """Returns a command's stages. `settings_of` gives the settings of one step within it, and
    `arguments` are the options that are not settings.
    """
    if command == "degrade":
        command = steps.degrading(settings)
    if command == "compare":
        command = steps.described_by(settings)
        settings = settings_of(command)
    if arguments.get("mask") == AUTO:
        if command != "inpaint":
            raise ConfigError("--mask auto is for inpaint; leave it out, or use --steps dust")
        return (Stage("dust", settings),)
    if command != FIX:
        return (Stage(command, settings, arguments),)
    if not settings.steps:
        fix = Stage(FIX, settings, {name: settings_of(name) for name in FIX_STEPS})
        if not settings.options.get("scan"):
            return (fix,)
        descreen, dust, unfade = (Stage(name, settings_of(name)) for name in WITHIN_FIX)
        return descreen, dust, fix, unfade
    return _stages_in_turn(settings.steps, arguments, settings_of)


def _stages_in_turn(
    names: Sequence[str], arguments: Mapping[str, Any], settings_of: Callable[[str], Settings]
) -> tuple[Stage, ...]:
    for name in set(names) - set(chainable()):
        raise unknown("step", name, chainable())
    # The noise is the input's, so it goes to the first step that takes it. The blur is undone
    # once: by deblur, if that is among them.
    noisy = _first_to_take(NOISE, names)
    blurred = names.index("deblur") if "deblur" in names else _first_to_take(BLUR, names)
    stages = []
    for number, name in enumerate(names):
        step = steps.named(name)
        settings = step.at_best(settings_of(name))
        degradation = settings.degradation
        if number != noisy:
            degradation = structs.replace(degradation, noise=None)
        if number != blurred:
            degradation = structs.replace(degradation, blur=None)
        own = {o.name: arguments[o.name] for o in step.options if o.name in arguments}
        stages.append(Stage(name, structs.replace(settings, degradation=degradation), own))
    return tuple(stages)


def _first_to_take(option: Option, names: Sequence[str]) -> int:
    """If none of the steps takes the option, the first gets it, and can refuse it."""
    return next((n for n, name in enumerate(names) if option in steps.named(name).options), 0)


def refuse_unused(given: Mapping[str, str], names: Sequence[str] | None) -> None:
    """Refuses an option of `fix` that none of its steps takes. `given` has each as it was spelt."""
    chosen = [name for name in names or FIX_STEPS if name in chainable()]
    taken = {option.name for name in chosen for option in steps.named(name).options}
    for step in chainable():
        for option in steps.named(step).options:
            if option.name in given.keys() - taken:
                raise ConfigError(f"{given[option.name]} is for the step {step}; add it to --steps")
