"""The options that commands share, in groups. A step declares its own."""

import copy
import inspect
from collections.abc import Callable, Iterable
from typing import Annotated, Any

from typer import Argument, Option

from imrestore.cli.choices import CHOICES, listed
from imrestore.steps import options as declarations
from imrestore.threads import MOST_THREADS

Group = dict[str, tuple[Any, Any]]  # by name: the annotation and the default


def _option(kind: Any, flags: str, metavar: str | None, help: str, **more: Any) -> tuple[Any, Any]:
    default, more["autocompletion"] = False if kind is bool else None, CHOICES.get(flags)
    option = Option(*flags.split(), metavar=metavar, help=help, show_default=False, **more)
    return Annotated[kind if kind is bool else kind | None, option], default


def _panel(title: str, **options: tuple[Any, Any]) -> Group:
    for annotation, _ in options.values():
        annotation.__metadata__[0].rich_help_panel = title
    return options


def _argument(kind: Any, metavar: str, help: str) -> tuple[Any, Any]:
    argument = Argument(metavar=metavar, help=help, show_default=False)
    return Annotated[kind, argument], inspect.Parameter.empty


# fmt: off
INPUTS = {"inputs": _argument(list[str], "INPUT...", "Files or folders. - is standard input.")}
ONE_INPUT = {"source": _argument(str, "INPUT", "An image file.")}
FILE_OR_FOLDER = {
    "source": _argument(str, "FILE|FOLDER", "A picture, or a folder of pictures or results."),
}
PAIR = {
    "source": _argument(str, "IMAGE", "The image to judge."),
    "reference": _argument(str, "REFERENCE", "The clean image."),
}
SETTINGS = _panel(
    "Problem",
    boundary=_option(str, "--boundary", "NAME",
        "unknown (default: the scene goes on past the frame), reflect or periodic."),
    seed=_option(str, "--seed", "N", "Seeds the noise that is added. Default 0."),
    config=_option(str, "--config", "NAME|FILE",
        "A built-in config, such as best, or a YAML file. Flags override it."),
    assignments=_option(list[str], "--set", "KEY=VALUE", "Any config key, as in solver.theta=0.5."),
)
PRIOR = _panel(
    "Problem",
    prior=_option(str, "--prior", "NAME",
        "{choices}, or a network as FILE.onnx. The default, auto, suits the command."),
    levels=_option(str, "--levels", "N", "Levels of a frame or wavelet prior."),
    lam=_option(str, "--lambda", "WEIGHT",
        "auto (default), or the weight of the data term. Larger keeps more of the input."),
    strength=_option(str, "--strength", "FACTOR",
        "How hard to clean. 0.7 keeps more detail; 1.5 is smoother, and finds more dust. "
        "Default 1. Lambda is divided by it."),
    range=_option(str, "--range", "LOW,HIGH", "Keeps the pixel values within these bounds."),
    reference=_option(str, "--reference", "PATH",
        "A clean image, or a folder of them, for PSNR and SSIM. It never changes the result."),
)
SIMULATE = _panel(
    "Problem",
    simulate=_option(bool, "--simulate", None,
        "The input is clean: degrade it, restore that, and score against the input."),
)
MAX_ITER = _panel(
    "Solver",
    max_iter=_option(str, "--max-iter", "N", "The most iterations to run. Default 2000."),
    threads=_option(int, "--threads", "N", "Threads per image. Default: all cores.",
        min=1, max=MOST_THREADS),
)
SOLVER = _panel(
    "Solver",
    solver=_option(str, "--solver", "NAME",
        "auto (default: the fastest), or a method such as pd, implicit or split-bregman."),
    tol=_option(str, "--tol", "ERROR",
        "The relative gap or residual to stop at; 0 runs to --max-iter. Default: 1e-4, or "
        "when the picture has settled."),
) | MAX_ITER
DATASET = _panel(
    "Stacks",
    dataset=_option(str, "--dataset", "PATH",
        "Which array of an HDF5 or Zarr file, or which extension of a FITS file."),
)
PEAK = _panel(
    "Problem",
    peak=_option(str, "--peak", "VALUE",
        "The peak for PSNR and SSIM, in the file's own values, such as 4095 for 12 bits."),
)
STACKS = _panel(
    "Stacks",
    slices=_option(bool, "--slices", None, "Restore each plane or time point by itself."),
    spacing=_option(str, "--spacing", "Z,Y,X", "The voxel size in µm, in place of the file's."),
    axes=_option(str, "--axes", "LETTERS",
        "What the axes mean: T time, C channel, Z depth, Y, X, S colour. As in TYX."),
) | DATASET
JSON = _panel("Output", json=_option(bool, "--json", None, "Print JSON on standard output."))
QUIET = _panel("Output", quiet=_option(bool, "--quiet -q", None, "Print only warnings and errors."))
FORCE = _panel(
    "Output",
    force=_option(bool, "--force", None,
        "Allow an output to replace its input, or a result that was edited or saved from view."),
)
FILES = _panel(
    "Output",
    output=_option(str, "--output -o", "PATH",
        "A file, a folder, or -. The extension picks the format. Default: beside the input."),
    format=_option(str, "--format", "EXT",
        "Such as png: the outputs' format, unless -o names a file. Default: the input's."),
    quality=_option(int, "--quality", "N", "1 to 100, for lossy formats such as JPEG.",
        min=1, max=100),
    depth=_option(str, "--depth", "BITS", "8, 16, or 32 or 64 for float. Default: the input's."),
    keep_scale=_option(bool, "--keep-scale", None,
        "Float output keeps the input's values, such as counts, and is not scaled to 0..1."),
    no_log=_option(bool, "--no-log", None, "Write no log, and no record in .imrestore/."),
) | FORCE | JSON | QUIET | _panel(
    "Batches",
    recursive=_option(bool, "--recursive -r", None, "Look in subfolders, and keep the tree."),
    skip_existing=_option(bool, "--skip-existing", None,
        "Skip each input whose output was already made from it."),
    jobs=_option(int, "--jobs -j", "N", "Images at a time. Default: one per core.", min=1),
    max_memory=_option(str, "--max-memory", "SIZE",
        "Such as 2G. Larger images are restored in tiles. Default: most of what is free."),
    scheduler=_option(str, "--scheduler", "ADDRESS", "Run on the Dask cluster at this address."),
)
RECORDS = _panel(
    "Output",
    log=_option(str, "--log", "PATH",
        "The solver's CSV log. Default: OUTPUT.log.csv, but fix writes none."),
    log_every=_option(int, "--log-every", "N",
        "Log every Nth iteration. Default: every 10th, and ever fewer after the 100th.", min=1),
    report=_option(str, "--report", "FILE.png",
        "Before, after, their difference, and curves."),
)
RESTORING = PRIOR | SETTINGS | SOLVER | FILES | RECORDS | STACKS
SERVER = _panel(
    "Page",
    port=_option(int, "--port", "N", "The port on 127.0.0.1. Default: any that is free.",
        min=0, max=65535),
    no_browser=_option(bool, "--no-browser", None, "Only print the page's address."),
)
RACE = _panel(
    "Solver",
    solvers=_option(list[str], "--solver", "NAME[:KEY=VALUE,...]",
        "A solver to race, with any parameters; give several. Default: all that apply."),
    errors=_option(str, "--errors", "LEVELS", "Relative energy errors. Default 1e-2,1e-3,1e-4."),
) | _panel(
    "Output",
    plot=_option(str, "--plot", "FILE.png", "Error and PSNR against iterations and time."),
    csv=_option(str, "--csv", "FILE", "The table as CSV."),
)
EXPERIMENT = {
    "name": (Annotated[str | None, Argument(metavar="[FILE|NAME]", show_default=False,
        help="A YAML file, or a built-in experiment. With none, those are listed.")], None),
} | _panel(
    "Problem",
    images=_option(str, "--images", "FOLDER",
        "Where its pictures are. Default: beside the file, or else stand-ins for the papers'."),
) | _panel(
    "Output",
    output=_option(str, "--output -o", "FOLDER", "Runs that it already holds are not repeated."),
) | _panel(
    "Batches",
    jobs=_option(int, "--jobs -j", "N", "Runs at a time. Default, and at most: one per core.",
        min=1),
    scheduler=FILES["scheduler"],
)
# fmt: on


def declared(options: Iterable[declarations.Option]) -> Group:
    """Returns the group for options as a step declares them."""
    group: Group = {}
    for option in options:
        flag = f"--{option.name.replace('_', '-')}"
        kind = bool if option.type is bool else list[str] if option.repeats else str
        declaration = _option(kind, flag, option.metavar or None, option.help)
        group |= _panel(option.panel, **{option.name: declaration})
    return group


def with_choices(options: Group) -> Group:
    """Returns the group with the lists in its help filled in, which loads most of the package."""
    filled = {}
    for name, (kind, default) in options.items():
        if "{choices}" in (option := copy.copy(kind.__metadata__[0])).help:
            option.help = option.help.format(choices=listed(option.default))
        filled[name] = Annotated[kind.__origin__, option], default
    return filled


def taking(options: Group) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Gives a function of `**options` the signature from which Typer builds the command."""

    def decorate(command: Any) -> Any:
        command.__signature__ = inspect.Signature(
            [
                inspect.Parameter(
                    name, inspect.Parameter.KEYWORD_ONLY, annotation=kind, default=default
                )
                for name, (kind, default) in options.items()
            ]
        )
        command.__annotations__ = {name: kind for name, (kind, _) in options.items()}
        return command

    return decorate
