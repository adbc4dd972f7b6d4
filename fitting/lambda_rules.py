"""Fits the RULES for denoising and deblurring, and the priors' factors, on training images."""

import itertools
import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
from common import eight_bit, main, maximise, psnr, training

import imrestore
from imrestore.blur.shapes import blur_model
from imrestore.config import Limits
from imrestore.image.arrays import spread
from imrestore.noise import Gaussian, Impulse
from imrestore.noise.lambda_rules import LEAST_NOISE, detail
from imrestore.priors import PRIORS, ConvexPrior

BLURS = ("gaussian:1", "gaussian:2.5", "box:5", "motion:15,30", "disk:4")


def restore(z, blur, **options):
    options |= {"tol": 3e-4, "max_iter": 300}
    return imrestore.deblur(z, blur, **options) if blur else imrestore.denoise(z, **options)


def best_lambda(clean, z, blur, **options):
    guess = restore(z, blur, **options).lam
    return maximise(lambda lam: psnr(restore(z, blur, lam=lam, **options).image, clean), guess)[0]


def observations(model, blurs, sigmas, densities):
    """For each case: the best λ, σ, σ over the detail, the spared share, and the sharpness."""
    for clean, blur, sigma, density in itertools.product(training(), blurs, sigmas, densities):
        z = imrestore.degrade(clean, blur, noise=f"gaussian:{sigma}")
        z = eight_bit(imrestore.degrade(z, noise=f"impulse:{density}")) if density else z
        estimate = (Impulse if density else Gaussian)().fitted(z[None, None])
        spared = np.where((z == 0) | (z == 1), np.nan, z) if density else z
        level = max(estimate.sigma, LEAST_NOISE * spread(z))
        yield {
            "lam": best_lambda(clean, z, blur, model=model),
            "sigma": level,
            "ratio": level / detail(spared[None, None], estimate.sigma, spread(z)),
            "spared": 1 - density,
            "sharpness": blur_model(blur, Limits()).sharpness if blur else 1,
        }


def fit(name, cases, feature, times_sigma=False):
    cases = list(cases)
    features = np.log([[np.e, case[feature], case["sharpness"]] for case in cases])
    targets = np.log([case["lam"] * (case["sigma"] if times_sigma else 1) for case in cases])
    coefficients = np.linalg.lstsq(features, targets)[0]
    scatter = np.exp(np.std(targets - features @ coefficients))
    print(
        f'"{name}": {tuple(coefficients.round(2).tolist())},  # scatter ×{scatter:.2f}', flush=True
    )


def rules():
    fit("denoise", observations("rof", [None], (0.02, 0.06, 0.1, 0.2), [0]), "ratio", True)
    fit("deblur", observations("l2-tv", BLURS, (0.003, 0.01, 0.03), [0]), "ratio", True)
    fit("l1", observations("l1-tv", [None], [0], (0.1, 0.3, 0.5)), "spared")
    fit("l1-blur", observations("l1-tv-deblur", BLURS[1:4], [0], (0.1, 0.3, 0.5)), "spared")
    fit("impulse-blur", observations("impulse", BLURS[1:4], (0, 0.01), [0.3]), "ratio")


def prior_factors():
    for prior in (name for name, kind in PRIORS.items() if issubclass(kind, ConvexPrior)):
        factors = []
        for blur, sigma in ((None, 0.1), ("motion:15,30", 0.01)):
            logs = []
            for clean in training(128):
                z = imrestore.degrade(clean, blur, noise=f"gaussian:{sigma}")
                logs.append(np.log(best_lambda(clean, z, blur, prior=prior) / restore(z, blur).lam))
            factors.append(round(float(np.exp(np.mean(logs))), 2))
        print(f'"{prior}": {tuple(factors)},', flush=True)


if __name__ == "__main__":
    main(__doc__, rules, prior_factors)
