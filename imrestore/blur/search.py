"""Finds the one PSF that deblurs a picture best: propose, score, refine, and choose."""

from dataclasses import replace
from functools import partial

from imrestore import threads
from imrestore.blur import plausibility
from imrestore.blur.candidate import IDENTITY
from imrestore.blur.extent import BLURRED_BELOW
from imrestore.blur.lines import straight_line
from imrestore.blur.proposers import PROPOSERS, Proposer
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.refinement import LEAST_IMPROVEMENT, refined
from imrestore.blur.scoring import Hypothesis, Scorer
from imrestore.blur.support import ALIKE, likeness

HOPELESS = 2.0  # dB behind the best guess, from which another shape is not refined


def searched(pyramid: Pyramid, widest: int, shape: str, sharpness: float) -> list[Hypothesis]:
    """Finds the best PSF of this shape, or with "auto" of each, and ranks them by their score.

    The `sharpness` is the share of the picture's detail that looks sharp.
    """
    scorer = Scorer(pyramid, widest)
    return ranked(scorer, finalists(scorer, shape, sharpness), sharpness)


def ranked(scorer: Scorer, finalists: list[Hypothesis], sharpness: float) -> list[Hypothesis]:
    scored = (
        replace(each, score=plausibility.score(each, scorer.pyramid, sharpness))
        for each in finalists
    )
    return sorted(scored, key=lambda each: -each.score)


def finalists(scorer: Scorer, shape: str, sharpness: float = 0) -> list[Hypothesis]:
    """The best guess of each shape that has a chance, refined. That may be no blur at all."""
    guesses = proposed(scorer, shape, may_be_sharp=shape == "auto" and sharpness >= BLURRED_BELOW)
    if not guesses:
        return [Hypothesis(IDENTITY, gamma=1.0)]
    if shape == "motion":
        free = refined(scorer, scorer.best(guesses))
        if free.candidate.shape == "motion":
            return [free]
        line = straight_line(scorer.toned_pyramid(free.gamma), free.candidate)
        guesses = [replace(free, candidate=line)]
    shapes = sorted({guess.candidate.shape for guess in guesses}) if shape == "auto" else [shape]
    leaders = [scorer.best(g for g in guesses if g.candidate.shape == each) for each in shapes]
    gains = scorer.gains(leaders)
    hopeful = [
        leader for leader, gain in zip(leaders, gains, strict=True) if gain > max(gains) - HOPELESS
    ]
    disk = next((each for each in hopeful if each.candidate.shape == "disk"), None)
    distinct = [each for each in hopeful if not (disk and _is_poor_copy(each, disk))]
    return threads.each(partial(refined, scorer), distinct)


def _is_poor_copy(guess: Hypothesis, disk: Hypothesis) -> bool:
    """Whether the tracer has only drawn this disk again. So thick a PSF is slow to refine."""
    traced = guess.candidate
    if traced.name or traced.is_slight or guess.gain > disk.gain:
        return False
    return likeness(traced.psf, disk.candidate.psf) > ALIKE**2


def proposed(scorer: Scorer, shape: str, may_be_sharp: bool = False) -> list[Hypothesis]:
    """The scored guesses of each proposer that serves this shape. There are none if the picture
    `may_be_sharp`, and the first ones gain nothing.
    """
    proposers = [each for each in PROPOSERS.values() if shape in ("auto", *each.shapes)]

    def scored_guesses(proposer: Proposer) -> list[Hypothesis]:
        return [scorer.scored(guess) for guess in proposer.guesses(scorer.pyramid, scorer.widest)]

    def of_all(chosen: list[Proposer]) -> list[Hypothesis]:
        return [guess for guesses in threads.each(scored_guesses, chosen) for guess in guesses]

    guesses = of_all([each for each in proposers if not each.only_in_doubt])
    best = scorer.best(guesses)
    if may_be_sharp and best.gain < LEAST_IMPROVEMENT:
        return []
    if best.is_convincing:
        return guesses
    return guesses + of_all([each for each in proposers if each.only_in_doubt])
