"""What the manual promises to scripts and programs, as observed from outside.

With a release installed, `python surface.py > promised.json` records it. Only names, stored files
and converged energies are held: iterates, automatic choices and the order of keys may change.
"""

import contextlib
import csv
import inspect
import io
import json
import os
import re
import shutil
import sys
import tempfile
import warnings
from pathlib import Path
from typing import get_args, get_type_hints

import numpy as np
from PIL import Image

import imrestore
from imrestore import functions, operators
from imrestore.cli.app import run

COMMANDS = (
    *("fix", "denoise", "deblur", "upscale", "inpaint", "merge", "ct", "mri"),
    *("view", "degrade", "compare", "score", "configs"),
)
CONVERGED = "--tol 1e-4 --max-iter 20000 --set stop.rule=auto"
SOLVERS = (
    "pd pd-accel two-step two-step-gs implicit fp2o split-bregman admm-cg improved-bregman "
    "linearized-admm double-alm pdfp2o fp2o-qn ifp2o pfbs siu fpgs implicit-split "
    "implicit-three-term"
)
PSF_SUFFIXES = ("tif", "npy", "txt", "csv", "tsv", "png")
# What `--blur motion:5,30 --save-psf` wrote in 7757b68, and `--save-mask` in 37e7511.
STORED = Path(__file__).parent / "stored"
PRIORS = "tv tv-aniso tgv framelet haar-directional tv-wavelet"

# Every key of config version 1.
STORED_CONFIG = """\
version: 1
model: {name: l2-tv, prior: framelet, lambda: 255/0.5, strength: 2, range: [0, 1], levels: 2,
        method: auto, reweightings: 1}
degradation: {blur: "box:3", noise: gaussian:3/255, boundary: periodic, seed: 3, factor: 2,
              angles: "0:180:12", center: 16}
solver: {name: pd, step: 0.01}
stop: {rule: auto, tol: 0, max_iter: 9}
precision: float64
limits: {pixels: 1e9, psf_pixels: 1000, config_bytes: 9000, config_depth: 9}
commands: {upscale: {stop: {max_iter: 7}}}
"""

# These state the whole energy, so its least value must never change.
SPECIFIED = [
    *(f"denoise colour.png --model rof --lambda 9 --prior {p}" for p in PRIORS.split()),
    *(f"denoise grey.png --model {model} --lambda 2" for model in ("l1-tv", "rayleigh", "poisson")),
    *(
        f"deblur grey.png --model {model} --lambda 40 --blur {blur} --boundary {boundary}"
        for model, blur, boundary in (
            ("l2-tv", "motion:5,30", "unknown"),
            ("l2-tv", "psf.txt", "reflect"),
            ("l2-tv", "varying:0.5,1.5", "reflect"),
            ("l1-tv-deblur", "disk:2", "periodic"),
            ("rayleigh", "gaussian:1,5", "unknown"),
            ("poisson", "box:3", "reflect"),
        )
    ),
    "denoise colour.png --lambda 9 --noise gaussian:0.1",
    "denoise dots.png --model impulse --noise impulse:0.2 --lambda 5",
    "denoise colour.png --config rof --lambda 9 --strength 2 --range 0.3,0.6",
    "denoise stack.npy --model rof --lambda 9 --spacing 2,1,1",
    "denoise stack.npy --model rof --lambda 9 --axes TYX",
    "deblur grey.png --config stored.yaml --simulate --solver auto",
    "upscale grey.png --config stored.yaml --solver auto",
    "deblur grey.png --config chen-box-3 --simulate --solver auto",
    "upscale colour.png --config chz-upscale --simulate --solver auto",
    "inpaint grey.png --mask holes.png --prior tv",
    "inpaint grey.png --mask holes.png --method frame --lambda 50",
    "ct disk.png --simulate --angles 0:180:12 --center 16 --noise gaussian:0.1 --lambda 2",
    "mri disk.png --simulate --noise gaussian:0.01 --lambda 300",
    "denoise grey.png --model rof --lambda 9 --format tif --depth 32 --keep-scale",
    "denoise colour.png --model rof --lambda 9 --format jpg --quality 80",
    *(
        f"deblur grey.png --model l2-tv --lambda 40 --blur saved.{suffix}"
        for suffix in PSF_SUFFIXES
    ),
    "inpaint grey.png --mask saved.mask.png --prior tv",
    "deblur grey.png --lambda 40 --blur motion:5,30 --noise gaussian:0.05",
    *(
        f"deblur {problem} --noise gaussian:0.05"
        for problem in (
            "colour.png --lambda 40 --blur box:2 --blur box:2 --blur box:3",
            "stack.npy --lambda 9 --blur widefield:1.2,500 --spacing .3,.1,.1",
            "grey.png --lambda 9 --blur confocal:1.2,500,1.33 --spacing .1,.1",
        )
    ),
    "upscale grey.png --prior tv --lambda 90 --factor 3 --blur gaussian:1 --model l2-tv",
    "ct counts.npy --flat 1000 --dark 10 --center 16 --lambda 2",
]
# These estimate something, so only the form of what they print is held.
AUTOMATIC = [
    *(
        f"denoise grey.png --model rof --lambda 9 --solver {s} --max-iter 2"
        for s in SOLVERS.split()
    ),
    "deblur grey.png --config stored.yaml --simulate",
    "denoise grey.png --reference clean.png",
    "denoise colour.png --config best",
    "denoise dots.png --prior nonlocal",
    "deblur grey.png --blur gaussian:1",
    "upscale grey.png --max-iter 2",
    "inpaint grey.png --mask holes.png --max-iter 2",
    "degrade clean.png --blur box:2 --noise poisson:30",
    "compare grey.png --model rof --lambda 9 --solver pd --errors 0.01",
    "score grey.png clean.png",
    "denoise absent.png",
    "denoise psf.txt",
    "denoise grey.png --model roff",
    "denoise grey.png --lambda 0",
    "denoise grey.png --config absent.yaml",
    "denoise grey.png -o grey.png",
    "denoise grey.png --no-such-flag",
    "denoise grey.png --model l1-tv --solver fp2o",
    "deblur grey.png --blur box:99",
    "denoise grey.png absent.png --quiet",
    "deblur wide.png --save-psf found.tif",
    "deblur wide.png --blur auto:9 --report report.png",
    "deblur grey.png --blur box:3 --config best",
    "deblur grey.png --blur widefield",
    "denoise colour.png --prior learned",
    "denoise colour.png --prior adaptive --lambda 9 --noise gaussian:0.5",
    "denoise colour.png --noise camera:0.05",
    "denoise colour.png --format nonsense",
    "degrade colour.png --noise camera:0.03",
    "score grey.png clean.png --peak 255",
    "fix grey.png --log grey.restored.png.log.csv",
    "fix grey.png --steps dust,upscale --factor 1.5 --log grey.restored.png.log.csv",
    "merge grey.png clean.png --base grey.png",
]


def scene():
    y, x = np.mgrid[:32, :32] / 32
    return 0.2 + 0.3 * x + 0.4 * (np.hypot(x - 0.5, y - 0.45) < 0.3)


def write_inputs():
    # The legacy generator, whose stream NumPy promises never to change.
    clean, rng = scene(), np.random.RandomState(0)
    draw = rng.rand(32, 32)
    for name, image in {
        "clean": clean,
        "grey": clean + 0.05 * rng.randn(32, 32),
        "colour": np.dstack([clean, clean.T, 1 - clean]) + 0.05 * rng.randn(32, 32, 3),
        "dots": np.where(draw < 0.2, draw < 0.1, clean),
        "holes": draw < 0.2,
        "disk": clean * (clean > 0.55),
        "wide": np.kron(clean, np.ones((2, 2))),
    }.items():
        Image.fromarray(np.rint(255 * np.clip(image, 0, 1)).astype("u1")).save(f"{name}.png")
    np.save("stack.npy", clean + 0.05 * rng.randn(5, 32, 32))
    np.save("counts.npy", 10 + 990 * np.exp(-clean * (clean > 0.55)))
    for path in STORED.glob("saved.*"):
        shutil.copy(path, ".")
    Path("psf.txt").write_text("1 2 0\n0 3 1\n")
    Path("stored.yaml").write_text(STORED_CONFIG)


def call(*arguments):
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        return run(list(arguments)), out.getvalue()


def command(text):
    """The exit status, the JSON keys, the output's name, the log's columns and the energy."""
    tolerance = CONVERGED.split() if text in SPECIFIED else []
    status, out = call(*text.split(), *tolerance, "--json")
    lines = sorted(map(json.loads, out.splitlines()), key=lambda line: line["input"])
    line = lines[0] if lines else {}
    seen = {"status": status, "keys": sorted(line), "output": line.get("output")}
    if "noise" in line:
        with Path(f"{line['output']}.log.csv").open() as file:
            seen |= {"noise": sorted(line["noise"]), "columns": next(csv.reader(file))}
    if text in SPECIFIED:
        seen |= {"energy": line["energy"], "converged": line["converged"]}
    return seen


class Lopsided(functions.Function):
    """A user's function, whose attributes have the names that people pick."""

    def __init__(self):
        self.weight = self.cost = self.penalty = self.floor = self.smooth = self.slack = 3.0
        self.constraint = self.feasible = self.scale = 3.0

    def __call__(self, x):
        return np.maximum(x, -self.cost * x).sum()

    def prox(self, x, step):
        return x - np.clip(x, -self.cost * step, step)


class Halved(operators.Operator):
    def __init__(self, shape):
        self.in_shape = self.out_shape = shape
        self.basis = self.spectrum = self.magnitudes = 0.5

    def __call__(self, x):
        return self.basis * x

    adjoint = __call__


def python_calls():
    """The energy of each, or the sum of the array that it returns."""
    z, converged = np.asarray(Image.open("grey.png")), {"tol": 1e-4, "max_iter": 20000}
    colour, holes = np.asarray(Image.open("colour.png")), np.eye(32)
    sinogram = imrestore.ct(scene(), "0:180:9", simulate=True, noise="gaussian:0.1", max_iter=1)
    K = Halved((32, 32))
    own = imrestore.Problem([(functions.SquaredDistance(scene() - 0.4, 20), K), Lopsided()])
    tv = [functions.AbsoluteDistance(scene()), (functions.GroupNorm(), operators.Gradient(z.shape))]
    results = {
        "denoise": imrestore.denoise(
            colour, channel_axis=-1, model="rof", lam=9, solver="implicit",
            set={"solver.inner": 2}, **converged,
        ),
        "deblur": imrestore.deblur(z, np.eye(3), model="l2-tv", lam=40, range=(0, 1), **converged),
        "upscale": imrestore.upscale(z, 2, "box:2", model="l2-tv", prior="tv", lam=90, **converged),
        "inpaint": imrestore.inpaint(z, holes, "variational", prior="tgv", **converged),
        "ct": imrestore.ct(sinogram.degraded, np.arange(9) * 20.0, 16, lam=2, **converged),
        "mri": imrestore.mri(scene(), simulate=True, noise="gaussian:0.01", lam=99, **converged),
        "own terms": imrestore.solve(own, **converged),
        "own terms, pd": imrestore.solve(own, "pd", diagonal=True, **converged),
        "tv": imrestore.solve(imrestore.Problem(tv, start=z / 255), "two-step", **converged),
        "restore": imrestore.restore(K(scene()), K, model="l2-tv", lam=40, **converged),
        "counts": imrestore.ct(np.load("counts.npy"), None, 16, 1000, 10, lam=2, **converged),
    }  # fmt: skip
    arrays = {
        "degrade": imrestore.degrade(scene(), "disk:2", noise="rayleigh:0.1", seed=4),
        "keep_scale": imrestore.denoise(z, model="rof", lam=9, keep_scale=True).image,
        "own denoiser": imrestore.denoise(z, prior=lambda x, _: x / 2, noise="gaussian:0.1").image,
    }
    energies = {name: result.energy for name, result in results.items()}
    return energies | {name: float(array.sum()) for name, array in arrays.items()}


def names():
    """Each public name, with its parameters in order."""
    found = {}
    for module in (imrestore, functions, operators):
        for name in module.__all__:
            thing = getattr(module, name)
            plain = inspect.ismodule(thing) or name.startswith(("Restore", "Result"))
            parameters = () if plain else inspect.signature(thing).parameters.values()
            found[f"{module.__name__}.{name}"] = [
                p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
            ]
    return found


def attributes():
    result = imrestore.denoise(scene(), simulate=True, noise="gaussian:0.1")
    solution = imrestore.solve(imrestore.Problem([functions.SquaredDistance(1.0)], np.zeros(2)))
    things = {"Result": result, "solution": solution, "row": result.history[0]}
    found = {key: [n for n in dir(thing) if not n.startswith("_")] for key, thing in things.items()}
    return found | {"noise": [n for n in ("kind", "level") if hasattr(result.noise, n)]}


def flags(name):
    os.environ["COLUMNS"] = "200"
    return sorted(set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", call(name, "--help-all")[1])))


def offered():
    """Lists to which a later version may add."""
    return {
        **{f"flags of {name}": flags(name) for name in COMMANDS},
        **{f"attributes of {name}": found for name, found in attributes().items()},
        "keywords": list(get_args(get_type_hints(imrestore.denoise)["options"])[0].__annotations__),
        "configs": [line.split()[0] for line in call("configs")[1].splitlines()],
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_inputs()
        record = {
            "commands": {text: command(text) for text in (*SPECIFIED, *AUTOMATIC)},
            "calls": python_calls(),
            "names": names(),
            "offered": offered(),
        }
    sections = (
        f"{json.dumps(key)}: {{\n"
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in section.items())
        for key, section in record.items()
    )
    sys.stdout.write("{" + "\n},\n".join(sections) + "\n}}\n")
