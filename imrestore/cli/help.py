"""The short pages of `--help`, each of which fits a screen. Typer draws those of `--help-all`."""

import textwrap
from collections.abc import Mapping, Sequence

COLUMNS = 80
EVERYDAY = "Everyday"  # also the group of any command that is not named below
GROUPS = {
    "Instruments": ("ct", "mri"),
    "Research": ("degrade", "compare", "experiment", "score", "configs"),
}
FIRST = ("fix", "view")

OUTPUT = {
    "-o, --output PATH": "A file, or a folder/. Default: NAME.restored.EXT.",
    "--format EXT": "Save in another format, such as png.",
    "--quality N": "For JPEG and the like, from 1 to 100.",
}
FOLDERS = {
    "-r, --recursive": "Look in subfolders too.",
    "--skip-existing": "Carry on with a run that was stopped.",
}
STRENGTH = {"--strength FACTOR": "0.7 keeps more detail, 1.5 is smoother. Default 1."}
BEST = {"--config best": "The best quality, which takes longer."}
BLUR = {"--blur BLUR": "The blur, if known: disk:RADIUS or motion:LENGTH,DEGREES."}
REPORT = {"--report FILE.png": "Also save before and after, side by side."}
# The commands that have a short page, with the options that it shows.
SHORT = {
    "fix": {
        "--scan": "For old prints: also mend dust, cracks, dots and fading.",
        **STRENGTH,
        **BLUR,
        "--steps A,B": "Only these steps, such as denoise, deblur, dust or upscale.",
        **OUTPUT,
        **FOLDERS,
        **REPORT,
    },
    "denoise": {
        **STRENGTH,
        **BEST,
        "--noise KIND:LEVEL": "The noise, if you know it, such as gaussian:25/255.",
        **OUTPUT,
        **FOLDERS,
        **REPORT,
    },
    "deblur": {
        **BLUR,
        "--mask FILE": "Sharpen only where this picture is white.",
        **STRENGTH,
        **BEST,
        **OUTPUT,
        **FOLDERS,
        **REPORT,
    },
    "upscale": {
        "--factor N": "How many times larger, such as 1.5. Default 2.",
        **OUTPUT,
        **FOLDERS,
    },
    "inpaint": {
        "--mask FILE": "Fill where this is white. Default: what is transparent.",
        "--mask auto": "Find dust and scratches, and fill them.",
        "--save-mask FILE": "Save what was found, to edit and give back.",
        **OUTPUT,
        **FOLDERS,
    },
    "merge": {
        "--base FILE": "The shot to align the others to. Default: the sharpest.",
        **STRENGTH,
        **OUTPUT,
    },
}


def group_of(command: str) -> str:
    return next((title for title, names in GROUPS.items() if command in names), EVERYDAY)


def of_program(commands: Mapping[str, str]) -> str:
    """`commands` has a line on each command, by its name."""
    names = [*FIRST, *(name for name in commands if name not in FIRST)]
    lines = ["Usage: imrestore COMMAND ...     For example: imrestore fix photos/ -o fixed/"]
    for title in (EVERYDAY, *GROUPS):
        rows = {name: commands[name] for name in names if group_of(name) == title}
        lines += ["", f"{title}:", *_table(rows, max(map(len, names)))]
    ending = "More: imrestore COMMAND --help, imrestore --help-all, imrestore --version"
    return "\n".join([*lines, "", ending])


def of_command(name: str, description: str, examples: Sequence[str]) -> str:
    options = SHORT[name] | {"--help-all": "Show every option."}
    return "\n".join(
        [
            f"Usage: imrestore {name} [OPTIONS] FILE|FOLDER...",
            "",
            *textwrap.wrap(description, COLUMNS),
            "",
            *_table(options, max(map(len, options))),
            "",
            "Examples:",
            *(f"  imrestore {name} {example}" for example in examples),
        ]
    )


def _table(rows: Mapping[str, str], width: int) -> list[str]:
    lines = []
    for name, text in rows.items():
        start = f"  {name:{width}}  "
        lines += textwrap.wrap(
            text, COLUMNS, initial_indent=start, subsequent_indent=" " * len(start)
        )
    return lines
