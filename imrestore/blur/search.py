"""Finds the one PSF that deblurs a picture best: propose, score, refine, and choose."""

from dataclasses import replace
from functools import partial

from imrestore import threads
from imrestore.blur import plausibility
from imrestore.blur.lines import straight_line
from imrestore.blur.proposers import PROPOSERS, Proposer
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.refinement import CONVINCING, refined
from imrestore.blur.scoring import Hypothesis, Scorer

HOPELESS = 2.0  # dB behind the best guess, from which another shape is not refined


def searched(pyramid: Pyramid, widest: int, shape: str, sharpness: float) -> list[Hypothesis]:
    """Finds the best PSF of this shape, or with "auto" of each, and ranks them by their score.

    The `sharpness` is the share of the picture's detail that looks sharp.
    """
    scorer = Scorer(pyramid, widest)
    return ranked(scorer, finalists(scorer, shape), sharpness)


def ranked(scorer: Scorer, finalists: list[Hypothesis], sharpness: float) -> list[Hypothesis]:
    scored = (
        replace(each, score=plausibility.score(each, scorer.pyramid, sharpness))
        for each in finalists
    )
    return sorted(scored, key=lambda each: -each.score)


def finalists(scorer: Scorer, shape: str) -> list[Hypothesis]:
    """The best guess of each shape that has a chance, refined."""
    guesses = proposed(scorer, [p for p in PROPOSERS.values() if shape in ("auto", *p.shapes)])
    if shape == "motion":
        free = refined(scorer, scorer.best(guesses))
        line = straight_line(scorer.pyramid.with_gamma(free.gamma), free.candidate)
        guesses = [replace(free, candidate=line)]
    shapes = sorted({guess.candidate.shape for guess in guesses}) if shape == "auto" else [shape]
    leaders = [scorer.best(g for g in guesses if g.candidate.shape == each) for each in shapes]
    gains = scorer.gains(leaders)
    hopeful = [
        leader for leader, gain in zip(leaders, gains, strict=True) if gain > max(gains) - HOPELESS
    ]
    return threads.each(partial(refined, scorer), hopeful)


def proposed(scorer: Scorer, proposers: list[Proposer]) -> list[Hypothesis]:
    """Asks the usual proposers, and the others too if no guess convinces."""

    def scored_guesses(proposer: Proposer) -> list[Hypothesis]:
        return [scorer.scored(guess) for guess in proposer.guesses(scorer.pyramid, scorer.widest)]

    guesses: list[Hypothesis] = []
    for usual in (True, False):
        for more in threads.each(scored_guesses, [p for p in proposers if p.usual == usual]):
            guesses += more
        if any(g.gain > CONVINCING for g in guesses) and not any(g.is_wide for g in guesses):
            break
    return guesses
