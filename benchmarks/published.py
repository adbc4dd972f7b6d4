"""Our figures beside the published ones. Needs Set12's Cameraman, Peppers, Barbara and Boat."""

import numpy as np
from common import heading, main, middle, row, set12

import imrestore
from imrestore import steps
from imrestore.image.shot import Shot
from imrestore.run import configs
from imrestore.run.chain import planned
from imrestore.run.race import race
from imrestore.run.stages import Stage
from imrestore.solvers.registry import SOLVERS

IMAGES = {"Cameraman": 1, "Peppers": 3, "Barbara": 9, "Boat": 10}
# Image, config, then dB and iterations of fp2o-qn and of pdfp2o.
CHEN = [
    ("Cameraman", "chen-box-1.5", 26.75, 46, 26.16, 97),
    ("Cameraman", "chen-box-3", 25.91, 42, 25.63, 102),
    ("Cameraman", "chen-gaussian-1.5", 28.02, 45, 27.58, 89),
    ("Cameraman", "chen-gaussian-3", 26.98, 42, 26.74, 88),
    ("Boat", "chen-box-1.5", 29.35, 34, 28.64, 73),
    ("Boat", "chen-box-3", 28.15, 32, 27.83, 78),
    ("Boat", "chen-gaussian-1.5", 30.64, 33, 30.11, 65),
    ("Boat", "chen-gaussian-3", 29.20, 32, 28.95, 69),
    ("Peppers", "chen-box-rayleigh", 24.04, 48, 23.83, 115),
    ("Cameraman", "chen-gaussian-rayleigh", 24.49, 45, 24.36, 108),
]


def image(name):
    return set12([IMAGES[name]])[0]


def chen_row(name, setup, iterations):
    """fp2o-qn to the published stop rule, and pdfp2o for the published number of iterations."""
    clean, gamma = image(name), 15 / 255 if "rayleigh" in setup else 1.8
    plain = {"solver": "pdfp2o", "set": {"solver.gamma": gamma}, "tol": 0, "max_iter": iterations}
    return [imrestore.deblur(clean, config=setup, simulate=True, **o) for o in ({}, plain)]


def chen():
    heading("Chen et al.: dB / iterations", "image", "config", "fp2o-qn", "ours", "pdfp2o", "ours")
    for name, setup, *published in CHEN:
        runs = [(r.psnr, r.iterations) for r in chen_row(name, setup, published[3])]
        cells = (published[:2], runs[0], published[2:], runs[1])
        row(name, setup, *(f"{db:.2f} / {count}" for db, count in cells))


def raced(clean, setup, rivals, level, **options):
    """The config's own solver and its rivals, on the config's problem."""
    name = steps.degrading(configs.load("denoise", setup, options))
    stage = Stage(name, settings := configs.load(name, setup, options))
    shots = stage.step().degraded([Shot(clean[None])])
    entrants = {settings.solver_name: settings.solver_parameters} | rivals
    entrants = {solver: (solver, parameters) for solver, parameters in entrants.items()}
    chain = planned(stage.step(), shots)
    result = race(chain, shots[0].pixels, None, entrants, level, skip_unsuitable=True)
    return {label: result.reached(label, level) for label in result.runs}


def against_pd(setup, clean, level):
    """Where the config's solver and pd, with the same primal step, reach the error level."""
    step = configs.load("denoise", setup).solver_parameters["step"]
    return tuple(raced(clean, setup, {"pd": {"step": step, "product": 0.999}}, level).values())


def implicit():
    heading("Iterations", "config", "error", "implicit", "pd", "ratio", "published")
    for setup, name, level, claim in (
        ("liu-rof", "Cameraman", 1e-5, 229 / 457),
        ("liu-l1-tv", "Boat", 1e-6, 903 / 1721),
    ):
        ours, pd = (r.iteration for r in against_pd(setup, image(name), level))
        row(setup, f"{level:.0e}", ours, pd, ours / pd, claim)


def gauss_seidel():
    """`two-step` at θ = 1 makes the iterates of `pd`, in the loop that `two-step-gs` runs in."""
    steps = {"step": configs.load("denoise", "lsxz-l1-tv").solver_parameters["step"]}
    steps["product"] = 0.999
    rivals = {"pd": steps, "two-step": steps | {"theta": 1}}
    rounds = [raced(image("Cameraman"), "lsxz-l1-tv", rivals, 1e-4) for _ in range(5)]
    seconds = {name: min(r[name].seconds for r in rounds) for name in rounds[0]}
    heading(
        "L1-TV to 1e-4. Published: two-step-gs takes 0.55 of the time of pd",
        "solver",
        "iterations",
        "seconds",
        "time of two-step-gs over it",
    )
    for name, time in seconds.items():
        row(name, rounds[0][name].iteration, f"{time:.4f}", seconds["two-step-gs"] / time)


def varying():
    rivals = {
        "fpgs": {"step": 0.01, "product": 0.999, "relaxation": 0.95},
        "admm-cg": {"nu": 10},
        "auto": {},
    }
    heading(
        "Space-variant blur: iterations / seconds", "config", "error", "implicit-split", *rivals
    )
    for setup, name in (("liu-varying-l2", "Cameraman"), ("liu-varying-l1", "Barbara")):
        for level in (1e-2, 1e-3):
            rows = raced(middle(image(name), 256), setup, rivals, level, max_iter=2000).values()
            row(
                setup,
                f"{level:.0e}",
                *(f"{r.iteration} / {r.seconds:.2f}" if r else "no" for r in rows),
            )


def auto():
    heading("Seconds to 1e-4", "model", "blur", "auto", "best other", "its time", "ratio")
    clean, motion = image("Cameraman"), "motion:15,30"
    for model, noise, blur, boundary in (
        ("rof", "gaussian:0.1", None, "unknown"),
        ("l1-tv", "impulse:0.3", None, "unknown"),
        ("impulse", "impulse:0.3", None, "unknown"),
        ("rayleigh", "rayleigh:0.1", None, "unknown"),
        ("poisson", "poisson:30", None, "unknown"),
        ("l2-tv", "gaussian:0.01", "box:8", "periodic"),
        ("l2-tv", "gaussian:0.01", motion, "unknown"),
        ("l1-tv-deblur", "impulse:0.3", motion, "unknown"),
        ("rayleigh", "rayleigh:0.05", motion, "unknown"),
    ):
        rivals = {name: {} for name in SOLVERS}
        options = {
            "model": model,
            "noise": noise,
            "blur": blur,
            "boundary": boundary,
            "max_iter": 500,
        }
        times = {k: r.seconds for k, r in raced(clean, None, rivals, 1e-4, **options).items() if r}
        ours = times.pop("auto")
        if blur:
            del times["linearized-admm"]  # which is auto itself
        best = min(times, key=times.get, default="none in 500 iterations")
        other = times.get(best, np.inf)
        row(
            model,
            f"{blur}, {boundary}" if blur else "",
            f"{ours:.4f}",
            best,
            f"{other:.4f}",
            ours / other,
        )


if __name__ == "__main__":
    main(__doc__, chen, implicit, gauss_seidel, varying, auto)
