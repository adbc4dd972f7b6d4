"""Takes each proposer and each step out of the blind search in turn, and prints what its loss
costs on simulated photographs. A part whose loss costs nothing should go. A step that another calls
stays in there.
"""

import copy
from functools import wraps
from unittest import mock

import numpy as np
from blur_choice import scorer_of, true_gain
from simulation import blurs
from training import arguments

from imrestore.blur import refinement, search
from imrestore.blur.proposers import PROPOSERS
from imrestore.threads import using_threads

WIDE_SIDE = 600  # of one picture in six, whose shake is up to a sixth as wide


def photograph(scenes, number):
    rng = np.random.default_rng([3, number])
    if number % 6:
        scene, psf = blurs.scene(scenes, 256, rng), blurs.drawn_psf(rng)
    else:
        large = copy.copy(scenes)
        large.pictures = [each for each in scenes.pictures if min(each.size) >= WIDE_SIDE]
        scene = large.drawn(WIDE_SIDE, rng, {"photograph": 1}).clip(0, 1)
        psf = blurs.shake(rng.uniform(50, WIDE_SIDE / 6), rng)
    return blurs.photograph(blurs.lit(scene, rng), psf / psf.sum(), rng)


def remembered(function):
    """Most searches of one picture share most of their steps."""
    results = {}

    @wraps(function)
    def recalled(first, second):
        key = id(second)  # of a hypothesis, or of the widest side
        if key not in results:
            results[key] = function(first, second), second
        return results[key][0]

    return recalled


def gains_without_each(shot):
    scorer = scorer_of(shot)
    proposers = {name: p._replace(guesses=remembered(p.guesses)) for name, p in PROPOSERS.items()}
    steps = {step: remembered(step) for row in refinement.REFINEMENTS.values() for step in row}
    seen = {}

    def one_of_each(step):
        """Equal hypotheses become one object, so that the step recalls its result."""

        def run(scorer, best):
            key = best.candidate.psf.tobytes(), best.gamma, best.model_error
            return steps[step](scorer, seen.setdefault(key, best))

        return run

    def gain(without):
        rows = {
            shape: [one_of_each(step) for step in row if step.__name__ != without]
            for shape, row in refinement.REFINEMENTS.items()
        }
        left = {name: p for name, p in proposers.items() if name != without}
        with (
            mock.patch.dict(refinement.REFINEMENTS, rows),
            mock.patch.object(search, "PROPOSERS", left),
        ):
            finalists = search.finalists(scorer, "auto")
        best = search.ranked(scorer, finalists, 0)[0]
        return true_gain(scorer, shot, best) if min(best.score, best.gain) > 0 else 0

    parts = ["nothing", *proposers, *(step.__name__ for step in steps)]
    return {part: gain(part) for part in parts}


if __name__ == "__main__":
    given, scenes = arguments(__doc__, 60)
    with using_threads(1):
        rows = [gains_without_each(photograph(scenes, number)) for number in range(given.steps)]
    whole = np.array([row["nothing"] for row in rows])
    print(f"The whole search gains {whole.mean():.2f} dB.\n| without | mean loss | worst loss |")
    print("| --- | --- | --- |")
    for part in list(rows[0])[1:]:
        losses = whole - [row[part] for row in rows]
        print(f"| {part} | {losses.mean():.2f} | {losses.max():.1f} |")
