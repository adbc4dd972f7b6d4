"""`imrestore score`"""

import math
import statistics
from pathlib import Path
from typing import Any

from imrestore.cli.console import Bar, complain, print_json
from imrestore.config import Settings
from imrestore.errors import ConfigError
from imrestore.image import metrics
from imrestore.parsing import number
from imrestore.run.checks import check_reference
from imrestore.run.inputs import Inputs
from imrestore.run.job import Outcome, guarded
from imrestore.run.memory import Budget
from imrestore.run.request import PIPE, Job, Request
from imrestore.run.stages import Stage


def run(command: str, options: dict[str, Any]) -> int:
    name = options["source"]
    job = Job(name, Path(name), PIPE, reference=Path(options["reference"]))
    given = options["peak"] and number(options["peak"], "--peak")
    if options["peak"] is not None and not (given and given > 0):
        raise ConfigError("--peak must be a positive number, such as 4095")
    stages = (Stage("denoise", Settings()),)
    request = Request(command, stages, keep_scale=bool(given), dataset=options["dataset"])
    outcome = Outcome(job)
    with guarded(outcome), Bar(name, quiet=False):
        inputs = Inputs(request, job, Budget(None))
        errors, similarities = [], []
        for shots, reference in map(inputs.loaded, range(len(inputs.frames))):
            assert reference is not None
            image = shots[0].pixels
            check_reference(image.shape, reference.shape)
            peak = given / inputs.unit if given else metrics.peak(reference)
            errors.append(10 ** (-metrics.psnr(image, reference, peak) / 10))
            similarities.append(metrics.ssim(image, reference, peak))
        psnr = -10 * math.log10(statistics.fmean(errors)) if any(errors) else math.inf
        known = [value for value in similarities if value is not None]
        outcome.facts = {"psnr": psnr, "ssim": statistics.fmean(known) if known else None}

    for message in outcome.warnings:
        complain("warning", f"{name}: {message}")
    if outcome.error:
        complain("error", f"{name}: {outcome.error}")
    if options["json"]:
        facts = {"error": outcome.error} if outcome.error else {"reference": options["reference"]}
        print_json({"input": name, **facts, **outcome.facts})
    elif not outcome.error:
        ssim = outcome.facts["ssim"]
        print(f"PSNR {psnr:.2f} dB" + ("" if ssim is None else f", SSIM {ssim:.4f}"))
    return int(bool(outcome.error))
