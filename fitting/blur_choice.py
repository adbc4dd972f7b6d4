"""Fits the score that chooses among the shapes of blur and no blur at all. Each finalist that the
search offers for a simulated photograph is undone, and compared with the scene.

The cases are kept in the work folder, so empty it after any change to the search.
"""

import pickle
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import simulation as sim
from scipy import optimize, special
from simulation import blurs
from training import arguments

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
from blurring import aligned_psnr

from imrestore.blur import plausibility, search
from imrestore.blur.candidate import IDENTITY
from imrestore.blur.captions import captions_in
from imrestore.blur.crops import Crops
from imrestore.blur.extent import SharpnessMap
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.scoring import Scorer
from imrestore.blur.shapes import WIDEST
from imrestore.blur.trial import START_GAMMA, deconvolved
from imrestore.threads import using_threads

SIDE = 256
KINDS = {"blurred": 45, "sharp": 20, "passed on": 12, "half": 5, "portrait": 10, "soft portrait": 8}
KINDS |= {"flowing": 10}
PERFECT = 38  # dB, past which a picture cannot be seen to differ
HARM, BOUNDS = 4, (-8, 5)  # how many times more a loss counts than a gain, and at most how many dB
COSTS = (0.1, 1)  # dB, for changing a blurred picture at all, and a sharp one
MOST_FINALISTS = 3


class Case(NamedTuple):
    kind: str
    hoped: list  # the judge's gain for each finalist
    features: np.ndarray
    gains: list  # the true ones


def photograph(scenes, kind, rng):
    scene = blurs.lit(blurs.scene(scenes, SIDE, rng), rng)
    psf = blurs.drawn_psf(rng, rng.choice([27, 45], p=[0.75, 0.25]))
    if kind == "passed on":
        shot = blurs.passed_on(scene, rng)
    elif kind == "flowing":
        shot = blurs.flowing(scene, rng)
    elif kind == "portrait":
        shot = blurs.before_a_soft_ground(scene, IDENTITY.psf, rng)
    elif kind == "soft portrait":
        shot = blurs.before_a_soft_ground(scene, blurs.drawn_psf(rng, 16), rng)
    else:
        where = {"blurred": 1, "sharp": 0, "half": np.arange(SIDE) > SIDE // 2}[kind]
        shot = blurs.photograph(scene, psf, rng, where)
    return blurs.captioned(shot, rng) if rng.random() < 0.12 else shot


def scorer_of(shot):
    """As `blind.estimate` sets it up."""
    pyramid = Pyramid.of(shot.z, tuple(slice(0, n) for n in shot.z.shape[1:]))
    return Scorer(pyramid.with_gamma(START_GAMMA).masking(captions_in(pyramid.overview)), WIDEST)


def true_gain(scorer, shot, hypothesis):
    """Against the input or, if that is better, against the input merely denoised."""
    crops = scorer.pyramid.overview.with_gamma(hypothesis.gamma)
    sigma = np.hypot(crops.sigma, hypothesis.model_error * hypothesis.peak)
    given, truth = (
        crops.curve.to_stored(Crops(each[None], crops.masked, crops.clipped, crops.curve).grey)[0]
        for each in (shot.z, shot.clean)
    )

    def result(psf):
        trial = deconvolved(crops, psf.astype("f"), sigma)
        return np.where(crops.masked, given, trial.peak * trial.after)[0]

    before, denoised, after = (
        min(aligned_psnr(image, truth), PERFECT)
        for image in (given, result(IDENTITY.psf), result(hypothesis.candidate.psf))
    )
    return after - max(before, denoised)


def case(scenes, rng):
    """A picture that is too plainly sharp to be searched has no finalists."""
    kind = sim.basics.one_of(rng, KINDS)
    shot = photograph(scenes, kind, rng)
    look = SharpnessMap.of(Pyramid.of(shot.z, np.s_[0:SIDE, 0:SIDE]))
    if look.is_sharp:
        return Case(kind, [], np.zeros((0, len(plausibility.WEIGHTS))), [])
    scorer = scorer_of(shot)
    finalists = search.finalists(scorer, "auto", look.sharpness)
    found = (plausibility.features(each, scorer.pyramid, look.sharpness) for each in finalists)
    features = np.array([[each[name] for name in plausibility.WEIGHTS] for each in found], float)
    gains = [true_gain(scorer, shot, each) for each in finalists]
    return Case(kind, [each.gain for each in finalists], features, gains)


def kept_case(scenes, number, work):
    if not (path := work / f"blur-{number}.pickle").exists():
        path.write_bytes(pickle.dumps(tuple(case(scenes, np.random.default_rng([2, number])))))
    return Case(*pickle.loads(path.read_bytes()))


def fit(cases):
    """Prints the weights, and the outcomes by five-fold cross-validation."""
    hoped, gains = np.full((2, len(cases), MOST_FINALISTS), -99.0)  # an empty place never wins
    features = np.zeros((*gains.shape, len(plausibility.WEIGHTS)))
    for i, each in enumerate(cases):
        own = i, slice(len(each.gains))
        hoped[own], features[own], gains[own] = each.hoped, each.features, each.gains
    kinds = np.array([each.kind for each in cases])
    costs = np.where(np.isin(kinds, ("blurred", "soft portrait")), *COSTS)[:, None]
    values = np.where(gains < 0, HARM * gains, gains).clip(*BOUNDS) - costs

    def outcomes(weights, of, temperature):
        """The choices are soft, so that no single picture places the bar."""
        scores = (hoped + features @ weights) / temperature
        return np.sum(special.softmax(scores, 1) * special.expit(scores) * (hoped > 0) * of, axis=1)

    def fitted(seen):
        def loss(weights):
            return 0.002 * weights @ weights - outcomes(weights, values, 0.4)[seen].mean()

        return optimize.minimize(loss, np.zeros(features.shape[-1])).x

    fifths = [np.arange(len(cases)) % 5 == n for n in range(5)]
    unseen = sum(fifth * outcomes(fitted(~fifth), gains, 1e-6) for fifth in fifths)
    for kind in dict.fromkeys(kinds):
        own = unseen[kinds == kind]
        print(
            f"{len(own)} {kind}: {np.mean(own != 0):.0%} changed, mean {own.mean():.2f} dB,",
            end=" ",
        )
        print(f"{np.mean(own < -0.5):.1%} harmed, worst {own.min():.1f}")
    weights = fitted(np.s_[:]).round(2).tolist()
    print(f"WEIGHTS = {dict(zip(plausibility.WEIGHTS, weights, strict=True))}")


if __name__ == "__main__":
    given, scenes = arguments(__doc__, 660)
    with using_threads(1):
        fit([kept_case(scenes, number, given.work) for number in range(given.steps)])
