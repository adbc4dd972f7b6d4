"""Peak memory of every step and prior, beside the model that sizes the tiles.

Each run is a process of its own. Its peak is counted from just before the restoration.
"""

import ctypes
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import psutil
from common import heading, kodak, main, row

from imrestore.image.shot import Shot
from imrestore.priors import PRIORS
from imrestore.run import configs
from imrestore.run.chain import planned
from imrestore.run.stages import Stage
from imrestore.solvers.driver import Watch

SCANS = ("ct", "mri")
OPTIONS = {"deblur": {"blur": "disk:5"}, "ct": {"angles": "0:180:30"}}


def measured(name, prior, shape):
    """The peak bytes, and those that the model expects."""
    steps = 24 if prior == "combined" else 11  # its network joins in the last steps
    options = {"prior": prior, "max_iter": steps, "tol": 0} | OPTIONS.get(name, {})
    options |= {} if name == "inpaint" else {"noise": "gaussian:0.02"}
    stage = Stage(name, configs.load(name, None, options))
    picture = np.moveaxis(kodak(23), -1, 0)[: shape[0]].astype(np.float32)
    picture = np.pad(picture, [(0, 0), *((0, n) for n in shape[-2:])], "symmetric")
    picture = picture[:, : shape[-2], : shape[-1]]
    clean = np.broadcast_to(picture if len(shape) == 3 else picture[:, None], shape).copy()
    shots = [Shot(clean, spacing=None if len(shape) == 3 else (1,) * 3)]
    shots = stage.step().degraded(shots)
    z = shots[0].pixels
    if name == "inpaint":
        z[..., ::7, :] = np.nan
    chain = planned(stage.step(), shots)
    del picture, clean
    if sys.platform == "linux":  # forgets the peak so far, and free memory that would be reused
        ctypes.CDLL(None).malloc_trim(0)
        with open("/proc/self/clear_refs", "w") as file:  # noqa: PTH123
            file.write("5")
    before = psutil.Process().memory_info().rss - z.nbytes
    chain.run(z, Watch())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return peak - before, chain.bytes_for(z.shape, scored=False)


def table(title, names, priors, shape):
    heading(f"{title}: bytes per sample of the result, and the share of the model", "prior", *names)
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for prior in priors:
            runs = [pool.submit(measured, name, prior, shape).result() for name in names]
            row(
                prior, *(f"{peak / np.prod(shape):.0f}, {peak / model:.2f}" for peak, model in runs)
            )


def pictures():
    table("Colour, 640x640", ("denoise", "deblur", "upscale", "inpaint"), PRIORS, (3, 640, 640))


def volumes():
    table("Grey, 16x256x256", ("denoise", "deblur"), ("auto", "tgv", "framelet"), (1, 16, 256, 256))


def scans():
    table("Grey, 768x768", SCANS, ("auto", "tgv", "learned"), (1, 768, 768))


if __name__ == "__main__":
    main(__doc__, pictures, volumes, scans)
