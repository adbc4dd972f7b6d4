"""The parts of the blind search, and the pictures that it must leave alone or not miss."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, optimize, signal
from skimage import data

import imrestore
from imrestore.blur import blind, parts, periodic, refinement, scoring, search, tracing
from imrestore.blur.candidate import IDENTITY, Candidate
from imrestore.blur.defocus import disk_and_gaussian
from imrestore.blur.extent import Extent
from imrestore.blur.least_squares import fitted_taps
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.scoring import Hypothesis, Scorer
from imrestore.blur.shapes import disk, line
from imrestore.blur.streaks import mean_streak
from imrestore.blur.support import ALIKE, likeness


def as_jpeg(picture, quality):
    picture.save(file := io.BytesIO(), "JPEG", quality=quality)
    return Image.open(file)


def scorer_of(z):
    return Scorer(Pyramid.of(z[None], tuple(slice(0, n) for n in z.shape)), 45)


@pytest.mark.parametrize("most", [np.inf, 0.5])
def test_the_fitted_taps_are_those_of_a_general_optimiser(most, rng):
    edges, psf = rng.normal(size=(20, 20)), rng.normal(0.1, 0.2, (3, 5))
    columns = [signal.convolve(edges, tap.reshape(psf.shape)).ravel() for tap in np.eye(psf.size)]
    E = np.column_stack(columns)
    gram, cross = E.T @ E, E.T @ E @ psf.ravel()
    largest = np.linalg.eigvalsh(gram).max()
    expected = optimize.minimize(
        lambda k: (k @ gram @ k / 2 - cross @ k) / largest,
        np.zeros(psf.size),
        bounds=optimize.Bounds(0),
        constraints=optimize.LinearConstraint(np.ones(psf.size), ub=min(most, 99)),
        tol=1e-12,
    ).x
    lags = signal.correlate(edges, edges)[17:22, 15:24] / largest
    taps = fitted_taps(np.zeros(psf.shape), lags, cross.reshape(psf.shape) / largest, 100, most)
    assert expected.min() < 1e-6 and taps.ravel() == pytest.approx(expected, abs=1e-4)


def test_the_periodic_gradient_and_its_adjoint(rng):
    x, y = rng.random((2, 5, 7)), rng.random((2, 2, 5, 7))
    assert np.array_equal(periodic.gradient(x), [np.roll(x, -1, axis) - x for axis in (1, 2)])
    assert np.vdot(periodic.gradient(x), y) == pytest.approx(
        np.vdot(x, periodic.gradient_adjoint(y))
    )


def test_psfs_are_alike_wherever_they_lie():
    assert likeness(line(15, 30), np.pad(line(15, 30), (0, 6))) == pytest.approx(1, abs=1e-4)
    assert likeness(line(15, 30), line(15, 50)) < ALIKE > likeness(line(9, 0), disk(4))


def test_a_free_psf_is_named_by_the_line_most_like_it():
    assert Candidate(line(21, 120)).nearest_name == "motion:21,120"


def test_a_sharp_picture_is_not_searched(camera, monkeypatch):
    monkeypatch.delattr(blind, "searched")
    pyramid = Pyramid.of(camera[None], tuple(map(slice, (0, 0), camera.shape)))
    assert blind.estimate(pyramid, 181, "auto", False).extent is Extent.NONE


def test_a_failure_names_the_closest_blur(camera, monkeypatch):
    useless = Hypothesis(Candidate.named("motion", 9, 40), gamma=1, gain=-1)
    monkeypatch.setattr(blind, "searched", lambda *_: [useless])
    z = imrestore.degrade(camera[:128, :128], "disk:4")
    with pytest.warns(imrestore.RestoreWarning, match="closest.*motion:9,40.*view"):
        assert np.array_equal(imrestore.deblur(z, "motion").image, z)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::imrestore.RestoreWarning")
@pytest.mark.parametrize("how", [Image.BILINEAR, Image.BICUBIC])
def test_an_enlarged_jpeg_is_not_out_of_focus(how):
    small = Image.fromarray(data.chelsea()[20:276, 90:346]).resize((96, 96), Image.LANCZOS)
    z = np.asarray(as_jpeg(as_jpeg(small, 45).resize((256, 256), how), 90)) / 255
    assert np.array_equal(imrestore.deblur(z, channel_axis=-1).image, z)


@pytest.mark.slow
def test_a_sharp_noisy_picture_is_not_called_blurred(cat, rng):
    z = np.rint(255 * rng.normal(cat[40:160, 60:220], 0.06).clip(0, 1)) / 255
    pyramid = Pyramid.of(np.moveaxis(z, -1, 0), np.s_[0:120, 0:160])
    assert blind.estimate(pyramid, 181, "auto", False).extent is Extent.NONE


def test_a_psf_may_be_longer_than_a_strip_is_high(camera):
    z = imrestore.degrade(camera[100:148], "motion:60,0")[None]
    psf = tracing.in_detail(Pyramid.of(z, np.s_[0:48, 0 : z.shape[2]]), 181, line(80, 0))
    assert psf.sum() == pytest.approx(1)


@pytest.mark.parametrize("widest", [1, 3, 8])
def test_round_guesses_keep_to_a_narrow_bound(widest, camera):
    z = imrestore.degrade(camera, "disk:5")[None]
    guesses = disk_and_gaussian(Pyramid.of(z, tuple(map(slice, (0, 0), camera.shape))), widest)
    assert all(np.isfinite(each.advantage) for each in guesses)
    assert max(max(each.psf.shape) for each in guesses) <= max(widest + 2, 7)


def test_further_psfs_are_traced_only_in_doubt(camera, monkeypatch):
    z = imrestore.degrade(camera, "motion:13,20", noise="gaussian:0.003")
    scorer = scorer_of(z)
    assert len(search.proposed(scorer, "motion")) == 1
    monkeypatch.setattr(scoring, "CONVINCING", 99)
    assert len(search.proposed(scorer, "motion")) == 3


def test_a_partly_sharp_picture_gets_no_second_search(camera, monkeypatch):
    traces, outline = [], tracing.outline
    monkeypatch.setattr(tracing, "outline", lambda *given: traces.append(1) or outline(*given))
    (best,) = search.searched(scorer_of(camera).pyramid, 45, "auto", sharpness=0.4)
    assert best.candidate is IDENTITY and best.score < 0 and len(traces) == 1


def test_a_psf_that_was_traced_turned_round_is_righted(camera):
    turns, hook = np.linspace(0, 3.5, 200), np.zeros((25, 25))
    places = [12 - 9 * np.sin(turns) + 1.5 * turns, 12 + (9 - 1.2 * turns) * np.cos(turns)]
    np.add.at(hook, tuple(np.rint(places).astype(int)), 1 / 200)
    hook = ndimage.gaussian_filter(hook, 0.6)
    z = imrestore.degrade(camera, hook, noise="gaussian:0.003")
    scorer = scorer_of(z)
    turned = scorer.scored(Hypothesis(Candidate(np.flip(hook)), gamma=1))
    assert likeness(turned.candidate.psf, hook) < 0.7
    assert likeness(refinement.restarted(scorer, turned).candidate.psf, hook) > 0.9


def test_a_good_psf_outlives_a_tracer_that_strays(camera, monkeypatch):
    scorer = scorer_of(imrestore.degrade(camera, psf := line(13, 20), noise="gaussian:0.003"))
    monkeypatch.setattr(tracing, "outline_from", lambda *_: line(13, 110))
    kept = refinement.retraced(scorer, scorer.scored(Hypothesis(Candidate(psf), gamma=1)))
    assert kept.candidate.psf is psf


def test_a_straight_motion_is_fitted_as_a_line_and_not_in_detail(camera, monkeypatch):
    monkeypatch.delattr(tracing, "in_detail")
    scorer = scorer_of(imrestore.degrade(camera, psf := line(13, 20), noise="gaussian:0.003"))
    outline = Candidate(ndimage.gaussian_filter(np.pad(psf, 2), 0.5))
    found = refinement.finished(scorer, scorer.scored(Hypothesis(outline, gamma=1))).candidate
    assert found.shape == "motion" and likeness(found.psf, psf) > 0.99


def test_white_marks_on_a_sharp_picture_are_no_streaks_of_lights(camera):
    z = 0.5 * camera
    for corner in range(20, 230, 35):
        z[corner : corner + 4, 250 - corner : 262 - corner] = 1
    pyramid, sharp = scorer_of(z).pyramid, Hypothesis(IDENTITY, gamma=1)
    assert mean_streak(pyramid.overview, 45) is not None
    assert parts.between_lights(pyramid, 45, 0, sharp) is None
