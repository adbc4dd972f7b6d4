"""Removes the artefacts of JPEG, WebP and AVIF, whatever was done to the picture afterwards.

It comes before the solver of `denoise` and `upscale`. docs/networks.md has the network's card.
"""

from collections.abc import Container
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from imrestore.image.arrays import Array
from imrestore.image.colour import LUMA
from imrestore.image.shot import Shot
from imrestore.networks import photographs
from imrestore.noise import Noise
from imrestore.steps.base import Shots, Step
from imrestore.steps.diagnosis import Diagnosis, NoiseEstimator, of_picture
from imrestore.steps.plan import Plan
from imrestore.steps.retouching import Retouching, is_photograph

WINDOWS = 9
WORTHWHILE = 0.3  # dB of expected gain, from which it runs. fitting/wear_rules.py fits it.

without_artefacts = partial(photographs.restored, "compression")


def expected_gain(image: Any) -> float:
    """The dB that the network expects to gain on the luma of a sample.

    Every lossy codec damages the luma. Soft colour is no evidence: many lossless pictures have it.
    """
    windows = photographs.windows_of(image, WINDOWS)
    if windows.shape[1] == 3:  # in 8-bit levels, like the grey pictures that it was trained on
        windows = np.rint(255 * np.einsum("kc,wcij->wkij", LUMA, windows)) / 255
    return float(photographs.verdicts("compression", windows).mean())


def is_compressed(shot: Shot) -> bool:
    """Whether it is a photograph that is sure to gain from the network."""
    if shot.origin.is_measurement or shot.mean or not is_photograph(shot):
        return False
    return expected_gain(shot.pixels) > WORTHWHILE


def diagnosis_beneath(shot: Shot, noise_in: NoiseEstimator, repairs: Container[str]) -> Diagnosis:
    """Measures the noise that is left once the artefacts are gone, so that none goes twice."""

    def noise_left(sample: Array) -> Noise:
        return noise_in(np.stack([without_artefacts(block) for block in sample]))

    return replace(of_picture(shot, noise_left, repairs), is_compressed=True)


class RemoveArtefacts(Step):
    name = "compression"

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        shot = shots[0]
        if not diagnosis.is_compressed:
            return Plan(name=self.name, shape=shot.shape)
        is_jpeg = shot.origin.quantisation is not None
        return Retouching(
            name=self.name,
            shape=shot.shape,
            found=("JPEG artefacts" if is_jpeg else "artefacts of compression",),
            action="removed the artefacts",
            retouched=without_artefacts,
        ).strengthened(self.settings.model.strength)
