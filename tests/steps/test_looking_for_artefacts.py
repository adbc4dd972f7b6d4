"""The look for compression's artefacts is short where there are none."""

import io

import numpy as np
import pytest
from PIL import Image

from imrestore import networks
from imrestore.steps.compression import WORTHWHILE, Artefacts


def test_a_lossless_picture_takes_two_windows(camera, monkeypatch):
    names = []
    run = networks.run
    monkeypatch.setattr(networks, "run", lambda name, **x: names.append(name) or run(name, **x))
    assert Artefacts.of(np.tile(camera, (3, 3))[None]).gain < WORTHWHILE
    assert names == ["compression"] * 2


@pytest.mark.slow
def test_artefacts_are_found_on_a_blank_ground(camera):
    page = np.ones((480, 480))
    page[:, 160:] = np.tile(camera, (2, 2))[:480, :320]
    file = io.BytesIO()
    Image.fromarray(np.uint8(255 * page)).save(file, "JPEG", quality=15)
    assert Artefacts.of(np.asarray(Image.open(file))[None] / 255).gain > WORTHWHILE
