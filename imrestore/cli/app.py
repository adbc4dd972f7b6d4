"""The commands and their help pages."""

import importlib
import os
import sys
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial
from typing import Annotated, Any, NamedTuple

import typer

from imrestore.cli import help as short_help
from imrestore.cli import options as o
from imrestore.cli.console import complain, say
from imrestore.errors import ConfigError, RestoreError, internal, nearest, unknown
from imrestore.steps import STEPS
from imrestore.steps.options import BLUR, MODEL, NOISE


class Command(NamedTuple):
    module: str  # whose `run` carries it out
    options: o.Group
    help: str
    examples: tuple[str, ...]


HELP, HELP_ALL = ["-h", "--help"], ["--help-all"]
CONFIGS = "Print a built-in config, or the one that made a result."
PROBLEM = o.declared([BLUR, MODEL, NOISE])
OTHERS = {  # the commands that are not steps
    "view": Command(
        "view", o.FILE_OR_FOLDER | o.SERVER | o.FORCE,
        "Review a folder or try settings on a picture, in your browser.",
        ("fixed/", "photo.jpg", "stack.tif --no-browser --port 8000"),
    ),
    "degrade": Command(
        "restoring",
        o.INPUTS | o.declared([BLUR, NOISE]) | o.SETTINGS | o.FILES | o.STACKS,
        "Blur a clean image and add noise.",
        ("clean.png --blur gaussian:2 --noise impulse:0.3 --seed 1 -o bad.png",),
    ),
    "compare": Command(
        "compare",
        o.ONE_INPUT | o.RACE | PROBLEM | o.PRIOR | o.SIMULATE | o.SETTINGS | o.MAX_ITER
        | o.JSON | o.QUIET | o.DATASET,
        "Race solvers on one denoising or deblurring problem.",
        (
            "noisy.png --model rof --solver pd --solver implicit --plot race.png",
            "noisy.png --solver two-step:theta=0 --solver two-step:theta=0.5",
        ),
    ),
    "experiment": Command(
        "experiment", o.EXPERIMENT | o.FORCE | o.QUIET,
        "Run a grid of images and solvers, and write tables and plots.",
        ("", "chen-2014-table-2 -o chen/ --images set12/", "mine.yaml -o mine/ --jobs 4"),
    ),
    "score": Command(
        "score", o.PAIR | o.PEAK | o.DATASET | o.JSON, "Print PSNR and SSIM against a clean image.",
        ("restored.png clean.png", "restored.tif clean.tif --peak 4095"),
    ),
}  # fmt: skip


def command_named(name: str) -> Command:
    if name in OTHERS:
        return OTHERS[name]
    from imrestore import steps
    from imrestore.run.stages import FIX, options_of

    options = (
        o.INPUTS | o.declared(options_of(name)) | ({} if name in (FIX, "merge") else o.SIMULATE)
    )
    return Command("restoring", options | o.RESTORING, STEPS[name], steps.named(name).examples)


def configs(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME|OUTPUT]", help="A built-in config, or a result.")
    ] = None,
) -> None:
    importlib.import_module("imrestore.cli.configs").run(name)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"imrestore {version('imrestore')}")
        raise typer.Exit


def _short_help(page: Callable[[], str]) -> Any:
    """The annotation of a --help that prints this page."""

    def show(asked: bool) -> None:
        if asked:
            print(page())
            raise typer.Exit

    return Annotated[
        bool, typer.Option(*HELP, callback=show, is_eager=True, help="Show the short help.")
    ]


def _first_page() -> str:
    others = {name: command.help for name, command in OTHERS.items()}
    return short_help.of_program(STEPS | others | {"configs": CONFIGS})


FirstPage = _short_help(_first_page)


def _top(
    help: FirstPage = False,  # type: ignore[valid-type]
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Restore images. With no options, everything is estimated from the image itself."""


def _examples(name: str, examples: tuple[str, ...]) -> str:
    return "\n\n".join(["Examples:", *(f"imrestore {name} {example}" for example in examples)])


def _help_settings(
    name: str, description: str, examples: tuple[str, ...], flags: list[str]
) -> dict[str, Any]:
    """What Typer needs for a command's full page, which these `flags` show."""
    return {
        "help": description,
        "epilog": _examples(name, examples),
        "rich_help_panel": short_help.group_of(name),
        "context_settings": {"help_option_names": flags},
    }


def _add(app: typer.Typer, name: str, command: Command, for_help: bool) -> None:
    options = o.with_choices(command.options) if for_help else command.options
    full_help = HELP + HELP_ALL
    if name in short_help.SHORT:
        page = partial(short_help.of_command, name, command.help, command.examples)
        options = options | {"help": (_short_help(page), False)}
        full_help = HELP_ALL

    @app.command(name, **_help_settings(name, command.help, command.examples, full_help))
    @o.taking(options)
    def carry_out(**options: Any) -> int:
        from imrestore import compiling

        with nullcontext() if options.get("quiet") else compiling.announcing(say):
            return importlib.import_module(f"imrestore.cli.{command.module}").run(name, options)


def run(arguments: list[str]) -> int:
    """Returns the exit status."""
    # Building a command takes milliseconds, which a shell loop would pay for each of them.
    commands = [*STEPS, *OTHERS]
    named = [name for name in arguments[:1] if name in commands]
    app = typer.Typer(
        add_completion=not named,
        rich_markup_mode="rich",
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": HELP_ALL},
    )
    app.callback(epilog=_examples("fix", ("photo.jpg", "--help")))(_top)
    try:
        # The shell's completion comes with no arguments. The list of commands needs no options.
        for name in named or commands:
            if named or not arguments:
                _add(app, name, command_named(name), not {*HELP, *HELP_ALL}.isdisjoint(arguments))
            else:
                _add(app, name, OTHERS.get(name) or Command("", {}, STEPS[name], ()), False)
        examples = ("", "rof > mine.yaml", "photo.restored.jpg")
        app.command(**_help_settings("configs", CONFIGS, examples, HELP + HELP_ALL))(configs)
        if arguments and arguments[0][:1] != "-" and arguments[0] not in (*commands, "configs"):
            raise unknown("command", arguments[0], [*commands, "configs"])
        status = app(arguments or ["--help"], prog_name="imrestore", standalone_mode=False)
        sys.stdout.flush()
        return (status or 0) if arguments else 2
    except RestoreError as error:
        complain("error", str(error))
        return 2 if isinstance(error, ConfigError) else 1
    except typer.Abort:
        return 130
    except OSError as error:  # files have errors of their own, which leaves standard output
        if not isinstance(error, BrokenPipeError):
            where = error.filename or "cannot write to standard output"
            complain("error", f"{where}: {error.strerror or error}; check the path and the disk")
        with suppress(OSError):  # or exiting flushes again
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer does not export its usage errors
            complain("error", internal(error))
            return 1
        where = " ".join(["imrestore", *named])
        complain("error", f"{_usage_mistake(error)}; see `{where} --help`")
        return 2


def _usage_mistake(error: Any) -> str:
    from imrestore.run.configs import built_in

    if not hasattr(error, "possibilities"):
        return error.format_message().rstrip(".")
    flag, word = error.option_name, error.option_name.lstrip("-")
    mistake = f"No such option: {flag}"
    if word in built_in():
        return f"{mistake} (did you mean --config {word}?)"
    takers = [n for n in (*STEPS, *OTHERS) if word.replace("-", "_") in command_named(n).options]
    if takers:
        return f"{mistake} (it is for {', '.join(takers[:3])})"
    meant = nearest(flag, error.possibilities or [])  # Typer's own guesses are often far-fetched
    return f"{mistake} (did you mean {meant}?)" if meant else mistake
