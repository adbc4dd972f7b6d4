"""A plan is made once, and then runs on any part at any strength."""

from dataclasses import FrozenInstanceError

import numpy as np
import pytest

import imrestore
from imrestore.image.shot import Shot
from imrestore.run import configs
from imrestore.run.chain import planned
from imrestore.run.stages import Stage
from imrestore.steps.plan import Tile


@pytest.fixture
def z(camera, rng):
    return rng.normal(camera[None, :160, :160], 0.06).astype("f")


@pytest.fixture
def plan(z):
    stage = Stage("denoise", configs.load("denoise", None, {"tol": 1e-6}))
    return planned(stage.step(), [Shot(z)]).minimisation


def test_a_plan_is_frozen(plan):
    with pytest.raises(FrozenInstanceError):
        plan.scale = 2


def test_a_strength_needs_no_new_plan(plan, z):
    anew = imrestore.denoise(z[0], strength=2, tol=1e-6, set={"model.points": False}).image
    assert np.allclose(plan.strengthened(2).run(Tile(z)).image[0], anew, atol=2e-3)


def test_its_margin_is_enough_for_a_part(plan, z):
    part = plan.run(Tile(z[:, : 64 + plan.margin[0]].copy())).image
    assert abs(part - plan.run(Tile(z)).image[:, : len(part[0])])[:, :64].max() < 1 / 255
