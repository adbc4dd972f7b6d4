"""Fits the rule that chooses among the shapes of blur and no blur at all. Each shape that the
search offers for a simulated photograph is undone, and scored against the scene.
"""

import pickle
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from simulation import blurs
from training import arguments

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
from blurring import aligned_psnr

from imrestore.blur import choice, plausibility
from imrestore.blur.crops import Crops
from imrestore.blur.extent import BLURRED_BELOW, SharpnessMap
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.scoring import Scorer
from imrestore.blur.shapes import WIDEST
from imrestore.blur.trial import START_GAMMA, deconvolved
from imrestore.threads import using_threads

SIDE = 256
PERFECT = 38  # dB, past which a picture cannot be seen to differ
HARM, BOUNDS = 4, (-8, 5)  # how many times more a loss counts than a gain, and at most how many dB
COSTS = (0.3, 1)  # dB, for changing a blurred picture at all, and a sharp one


class Case(NamedTuple):
    pyramid: Pyramid
    sharpness: float
    finalists: list  # as they are compared
    finished: list
    gains: list  # the true ones
    blurred: bool


def true_gain(pyramid, hypothesis, clean):
    crops = pyramid.overview.with_gamma(hypothesis.gamma)
    sigma = np.hypot(crops.sigma, hypothesis.model_error * hypothesis.peak)
    before, after, _, peak, *_ = deconvolved(crops, hypothesis.candidate.psf.astype("f"), sigma)
    truth = Crops(clean[None], crops.masked, crops.clipped, crops.curve)
    truth = crops.curve.to_stored(truth.grey)[0]
    results = before + hypothesis.share * (after - before), before
    after, before = (min(aligned_psnr(peak * each[0], truth), PERFECT) for each in results)
    return after - before


def case(scenes, rng):
    """Returns None for a picture that is too plainly sharp to be searched."""
    scene = blurs.lit(blurs.scene(scenes, SIDE, rng), rng)
    where = rng.choice([1, 0, 0.5], p=[0.45, 0.45, 0.1])
    psf = blurs.drawn_psf(rng, rng.choice([27, 45], p=[0.75, 0.25]))
    half = np.arange(SIDE) > SIDE // 2
    z, clean, *_ = blurs.photograph(scene, psf, rng, half if where == 0.5 else where)
    pyramid = Pyramid.of(z, np.s_[0:SIDE, 0:SIDE]).with_gamma(START_GAMMA)
    sharpness = SharpnessMap.of(pyramid.overview).sharpness()
    if sharpness > 0.9 or not pyramid.overview.contrast:
        return None
    scorer = Scorer(pyramid)
    finalists = choice.finalists(scorer, WIDEST, "auto", sharpness < BLURRED_BELOW)
    factor = max(hypothesis.factor for hypothesis in finalists)
    finished = [choice.finished(scorer, scorer.scored(hypothesis)) for hypothesis in finalists]
    gains = [true_gain(pyramid, hypothesis, clean) for hypothesis in finished]
    finalists = [scorer.scored(hypothesis, factor) for hypothesis in finalists]
    return Case(pyramid, sharpness, finalists, finished, gains, where == 1)


def cases(scenes, count, work):
    """They are kept in the folder `work`."""
    for number in range(count):
        if not (path := work / f"blur-{number}.pickle").exists():
            path.write_bytes(pickle.dumps(case(scenes, np.random.default_rng([2, number]))))
        if found := pickle.loads(path.read_bytes()):
            yield found


def table(found):
    """Returns arrays by case and finalist: the judge's gains as compared and as finished, the
    features, and the true gain. Places that have no finalist never win.
    """
    compared, hoped, gains = np.full((3, len(found), 5), -99.0)
    features = np.zeros((*gains.shape, len(plausibility.BONUS_WEIGHTS)))
    for i, each in enumerate(found):
        own = i, slice(len(each.gains))
        compared[own], hoped[own] = ([e.gain for e in es] for es in (each.finalists, each.finished))
        features[own], gains[own] = plausibility.features(each.pyramid, each.finalists), each.gains
    compared[np.isnan(features).any(axis=2)] = -99
    return compared, hoped, np.nan_to_num(features), gains


def fit(found):
    """Prints the rule, and what rules gain on the fifth of the cases that each has not seen."""
    compared, hoped, features, gains = table(found)
    sharpness, blurred = (
        np.array([[getattr(c, k)] for c in found]) for k in ("sharpness", "blurred")
    )
    values = np.where(gains < 0, HARM * gains, gains).clip(*BOUNDS) - np.where(blurred, *COSTS)

    def outcomes(rule, of, temperature):
        """The choices are soft, so that no single picture places the rule."""
        bonus, bar = features @ rule[:-2], rule[-2] + rule[-1] * sharpness
        chosen = special.softmax((compared + bonus) / temperature, 1)
        return np.sum(chosen * special.expit((hoped + bonus - bar) / temperature) * of, axis=1)

    def fitted(seen):
        def loss(rule):
            return 0.002 * rule @ rule - outcomes(rule, values, 0.4)[seen].mean()

        return optimize.minimize(loss, np.zeros(features.shape[-1] + 2)).x

    fifths = [np.arange(len(found)) % 5 == n for n in range(5)]
    unseen = sum(fifth * outcomes(fitted(~fifth), gains, 1e-6) for fifth in fifths)
    print(f"{len(found)} cases: the blurred gain {unseen[blurred[:, 0]].mean():.2f} dB,", end=" ")
    print(f"{np.mean(unseen < -0.5):.1%} are harmed, and the worst loses {-unseen.min():.1f}")
    rule = tuple(fitted(np.s_[:]).round(2).tolist())
    print(f"BONUS_WEIGHTS = {rule[:-2]}\nREQUIRED_SCORE = {rule[-2:]}")


if __name__ == "__main__":
    given, scenes = arguments(__doc__, 600)
    with using_threads(1):
        fit(list(cases(scenes, given.steps, given.work)))
