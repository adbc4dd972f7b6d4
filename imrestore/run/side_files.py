"""What a job leaves besides its image: the log, report, PSF, mask and JSON line."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from imrestore.errors import RestoreError, warn
from imrestore.image.arrays import Array
from imrestore.io import formats, images
from imrestore.io.conversion import sample_type
from imrestore.io.log import write_csv
from imrestore.io.picture import Picture
from imrestore.io.psf import holds_channels, write_psf
from imrestore.run.inputs import Inputs
from imrestore.run.request import Job
from imrestore.run.result import Result
from imrestore.solvers.driver import LogRow


def write(
    job: Job,
    inputs: Inputs,
    result: Result,
    frames: Sequence[Result],
    shown: list[Array],
    title: str,
) -> None:
    """`result` is that of all the `frames`, and `shown` and `title` are for the report."""
    for log in filter(None, (member.log for member in job.members)):
        write_csv(log, LogRow._fields, result.history)
    if job.report:
        from imrestore.io.plots import write_report

        name = "".join(c if c.isprintable() else "?" for c in job.input.name)
        write_report(job.report, f"{name}: {title}", shown, result.history, frames[0].psf)
    if job.psf:
        _save_psf(inputs, job.psf, result.psf, [frame.psf for frame in frames])


def write_mask(path: Path, frames: Sequence[Array]) -> None:
    """Writes the marks in white, with a plane for each of the input's."""
    planes = np.concatenate([marks.reshape(-1, *marks.shape[-2:]) for marks in frames])
    pixels = planes.astype(np.uint8) * np.uint8(255)
    axes = "ZYX" if frames[0].ndim > 2 else "TYX"
    picture = Picture(pixels, axes) if len(pixels) > 1 else Picture(pixels[0], "YX")
    try:
        sample_type(picture, format := formats.load(formats.for_output(path)), None)
    except RestoreError as error:
        raise RestoreError(f"the mask {path}: {error}") from None
    images.write(path, picture, format)


def _save_psf(inputs: Inputs, path: Path, psf: Array | None, of_frames: list[Any]) -> None:
    of_frames = [np.ones((1, 1)) if each is None else each for each in of_frames]
    if psf is None:
        warn(f"no blur was found, so {path} holds a single point; to insist, give --blur disk")
        psf = np.ones((1, 1))
    channels = [inputs.frames.channel(number) for number in range(len(of_frames))]
    own = dict(sorted(dict(zip(channels, of_frames, strict=True)).items()))
    same = [np.array_equal(other, np.asarray(psf)) for other in of_frames]
    by_channel = all(np.array_equal(own[c], p) for c, p in zip(channels, of_frames, strict=True))
    if not all(same) and by_channel and holds_channels(path):
        from imrestore.blur.model import BlurModel, ChannelBlurs

        psf, same = ChannelBlurs.of([BlurModel(each) for each in own.values()]).psf, []
    if not all(same):
        (noun, _), *other_axes = inputs.frames.counts
        noun = "image" if other_axes else noun
        warn(
            f"its {noun}s have different PSFs, and {path} holds that of {noun} "
            f"{same.index(True) + 1}; restore each by itself to save its own"
        )
    blurs = (str(stage.settings.degradation.blur).lower() for stage in inputs.stages)
    if any(blur.startswith("varying:") for blur in blurs):
        warn(f"the blur varies, and {path} holds that of the middle column")
    write_psf(path, psf)


def facts(result: Result) -> dict[str, Any]:
    """Returns the keys of the JSON line."""
    names = ("iterations", "converged", "energy", "gap", "psnr", "ssim", "seconds", "backend")
    noise = result.noise and {"kind": result.noise.kind, "level": result.noise.level}
    return {
        **{name: getattr(result, name) for name in ("model", "prior", "solver")},
        "lambda": result.lam,
        "noise": noise or {"kind": None, "level": None},
        **{name: getattr(result, name) for name in names},
        "psf_size": None if result.psf is None else list(result.psf.shape),
        "steps": [
            {key: getattr(step, key) for key in ("name", "found", "ran", "pixels")}
            for step in result.steps
        ],
    }
