"""The steps that a command or a function asks for, each with its settings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from msgspec import structs

from imrestore import steps
from imrestore.config.schema import Settings
from imrestore.errors import ConfigError, unknown
from imrestore.interface.commands import STEPS, WITHIN_FIX
from imrestore.interface.options import BLUR, Option
from imrestore.steps.base import Input, Step
from imrestore.steps.policy import Policy

FIX = "fix"
AUTO = "auto"  # in place of a mask


@dataclass(frozen=True)
class Stage:
    """A step that has a diagnosis of its own. It can be sent to another process."""

    name: str
    settings: Settings
    best: bool = False  # as in Policy
    arguments: Mapping[str, Any] = field(default_factory=dict)  # of the step's constructor

    @property
    def policy(self) -> Policy:
        return Policy.of(self.settings, self.best)

    def step(self) -> Step:
        return steps.named(self.name)(self.settings, **self.arguments)


def chainable() -> list[str]:
    """Returns the names that `fix --steps` takes: the steps from a picture to a picture."""
    names = (*STEPS, *WITHIN_FIX)
    return [name for name in names if name != FIX and steps.named(name).input is Input.PICTURE]


def options_of(command: str) -> list[Option]:
    """Returns those that a command's steps declare. `fix` has those of all that it can run."""
    names = [FIX, *chainable()] if command == FIX else [command] * (command in STEPS)
    return list({o.name: o for name in names for o in steps.named(name).options}.values())


def stages_for(
    command: str,
    settings: Settings,
    arguments: Mapping[str, Any],
    settings_of: Callable[[str], Settings],
) -> tuple[Stage, ...]:
    """Returns a command's stages. `settings_of` gives those of a step within `fix`, and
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
        return (Stage(command, settings, command == "merge", arguments),)
    if not settings.steps:
        return (
            Stage(FIX, settings, True, {name: settings_of(name) for name in ("denoise", "deblur")}),
        )
    for name in set(settings.steps) - set(chainable()):
        raise unknown("step", name, chainable())
    # The noise is the input's, and the blur is undone once: by deblur, if that is among them.
    takers = [name for name in settings.steps if BLUR in steps.named(name).options]
    blurred = settings.steps.index("deblur" if "deblur" in takers else takers[0]) if takers else 0
    noisy = int(settings.steps[0] in WITHIN_FIX and len(settings.steps) > 1)  # dust leaves it
    stages = []
    for number, name in enumerate(settings.steps):
        own, declared = settings_of(name), [option.name for option in steps.named(name).options]
        spent = {"noise": None} if number != noisy else {}
        spent |= {"blur": None} if number != blurred else {}
        own = structs.replace(own, degradation=structs.replace(own.degradation, **spent))
        stages.append(Stage(name, own, True, {k: v for k, v in arguments.items() if k in declared}))
    return tuple(stages)


def refuse_unused(given: Mapping[str, str], names: Sequence[str] | None) -> None:
    """Refuses an option of `fix` that none of its steps takes. `given` has each as it was spelt."""
    chosen = [name for name in names or ("denoise", "deblur") if name in chainable()]
    taken = {option.name for name in chosen for option in steps.named(name).options}
    for step in chainable():
        for option in steps.named(step).options:
            if option.name in given.keys() - taken:
                raise ConfigError(f"{given[option.name]} is for the step {step}; add it to --steps")
