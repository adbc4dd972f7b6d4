"""Several shots of one scene."""

import tracemalloc

import numpy as np
import pytest
from astropy.io import fits
from conftest import load, psnr, save
from scipy import ndimage

import imrestore
from imrestore.config import Settings
from imrestore.image.pixels import linear, srgb
from imrestore.image.shot import Shot
from imrestore.steps.merge import Merge, clipping, stacking, stars, tone
from imrestore.threads import using_threads


def shots(scene, rng, count=5, sigma=0.04):
    """The first has not moved."""
    for number in range(count):
        turned = ndimage.rotate(scene, 0.4 * number, reshape=False, mode="reflect")
        moved = ndimage.shift(turned, rng.uniform(-3, 3, 2) * bool(number), mode="reflect")
        yield moved + rng.normal(0, sigma, scene.shape)


@pytest.fixture
def scene(camera):
    return ndimage.gaussian_filter(camera[20:180, 50:210], 0.6)


def test_it_beats_denoising_one_shot_whatever_the_exposures(scene, rng):
    frames = [z * gain for z, gain in zip(shots(scene, rng), (1, 0.7, 1.3, 1, 0.9), strict=True)]
    merged, alone = imrestore.merge(frames, 0).image, imrestore.denoise(frames[0]).image
    assert psnr(merged, scene) > psnr(alone, scene) + 2.5


def test_what_moved_leaves_no_ghost(scene, rng):
    frames = list(shots(scene, rng))
    for frame in frames[1:3]:
        frame[100:130, 110:140] = 0.05
    passed = np.s_[104:126, 114:136]
    assert abs((imrestore.merge(frames, 0).image - scene)[passed].mean()) < 0.01


@pytest.mark.filterwarnings("ignore::imrestore.RestoreWarning")
def test_the_others_fill_a_hole_in_the_base(scene, rng):
    frames, hole = list(shots(scene, rng)), np.s_[40:52, 70:82]
    frames[0][hole] = np.nan
    assert psnr(imrestore.merge(frames, 0).image[hole], scene[hole]) > 28


def test_a_stranger_is_named_and_left_out(cli, scene, cat, rng):
    names = [save(f"{n}.png", frame) for n, frame in enumerate(shots(scene, rng, 3))]
    save("cat.png", cat[:160, :160, 1])
    ran = cli("merge", *names, "cat.png", "--base", "0.png", "-o", "out.png")
    assert ran.status == 0 and "cat.png does not fit" in ran.err and "3 frames" in ran.err
    assert psnr(load("out.png"), scene) > 33
    cli("merge", "0.png", "cat.png", "-o", "x.png").fails(1, "same scene")
    cli("merge", "0.png", save("small.png", scene[:90]), "-o", "x.png").fails(1, "one size")
    cli("merge", "0.png", "-o", "x.png").fails(1, "one frame")


def test_stars_keep_their_flux_and_place_and_trails_go(cli, rng):
    places = rng.uniform(20, 140, (25, 2))
    rows, columns = np.indices((160, 160))

    def sky(shift):
        squares = ((rows - r) ** 2 + (columns - c) ** 2 for r, c in places + shift)
        return 500 + sum(900 * np.exp(-square / 4) for square in squares)

    for number in range(6):
        frame = rng.poisson(sky(rng.uniform(-6, 6, 2) * bool(number))).astype("f")
        frame[8, 9] = 30000
        frame[12] += 2000 * (number == 0)
        fits.writeto(f"{number}.fits", frame, fits.Header({"CRPIX1": 80.0 + number}))
    names = [f"{number}.fits" for number in range(6)]
    assert cli("merge", *names, "--base", "0.fits", "-o", "out.fits").status == 0
    (merged, header), truth = fits.getdata("out.fits", header=True), sky(0)
    lit = truth > 520
    assert (merged - 500)[lit].sum() == pytest.approx((truth - 500)[lit].sum(), rel=0.03)
    assert header["CRPIX1"] == 80 and merged[8, 9] < 600 and merged[12, 20:140].mean() < 520
    assert (merged - truth)[8:-8, 8:-8][~lit[8:-8, 8:-8]].std() < 500**0.5 / 2


@pytest.mark.slow
def test_memory_does_not_grow_with_the_frames(scene, rng):
    base, other = (frame[None, :96, :96].astype("f") for frame in shots(scene, rng, 2))
    peaks = []
    for count in (2, 2, 10):
        tracemalloc.start()
        frames = [stacking.Frame(str(n), other.copy) for n in range(count)]
        with using_threads(1):  # with two, the peak depends on how they happen to overlap
            stacking.merged(Shot(base), frames, 0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 4 * base.nbytes


@pytest.mark.slow
@pytest.mark.parametrize(("threads", "others"), [(1, 1), (2, 4)])
def test_least_bytes_is_the_peak_of_stacking(threads, others, camera, rng):
    large = np.stack([ndimage.zoom(camera, 4, order=1)] * 3)
    base, other = ((large + rng.normal(0, 0.02, large.shape)).astype("f") for _ in range(2))
    tracemalloc.start()
    with using_threads(threads):
        stacking.merged(Shot(base.copy()), [stacking.Frame("other", other.copy)] * others, True)
        least = Merge(Settings()).least_bytes(base.shape, False)[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < least < 2 * peak


def test_pearls_on_a_dark_dress_are_no_stars(rng):
    cloth = 0.25 + 0.25 * ndimage.gaussian_filter(rng.standard_normal((256, 256)), 2)
    pearls = np.zeros((256, 256))
    pearls[*rng.integers(10, 246, (2, 30))] = 30
    pearls = ndimage.gaussian_filter(pearls, 3) + rng.normal(0, 0.01, cloth.shape)
    assert len(stars.stars_in((0.25 + pearls).astype("f"))) > 20
    assert len(stars.stars_in((cloth + pearls).astype("f"))) == 0


def test_clipping_does_not_darken_what_is_nearly_white(rng):
    light = (0.99 + rng.normal(0, 0.09, (1, 128, 128))).clip(0, 1).astype("f")
    clipping.unclip(light)
    assert light.mean() == pytest.approx(0.99, abs=0.004)


def test_the_middle_exposure_of_a_bracket_is_its_base(scene, rng):
    frames = [z * gain for z, gain in zip(shots(scene, rng, 3, 0.01), (0.25, 4, 1), strict=True)]
    assert imrestore.merge(frames).image.mean() == pytest.approx(scene.mean(), rel=0.05)


def test_what_only_the_base_shows_stays_if_it_is_like_a_star(rng):
    def field(places):
        points = np.zeros((128, 128))
        points[*places.T] = 9000
        return rng.poisson(200 + ndimage.gaussian_filter(points, 1.5)).astype(float)

    places = rng.integers(8, 100, (20, 2))
    frames = [field(np.vstack([places, [114, 20 + 25 * number]])) for number in range(4)]
    kept = imrestore.merge(frames, 0).image[107:122, 13:28] - 200
    assert kept.sum() == pytest.approx(9000, rel=0.1)


def test_the_number_of_threads_changes_nothing(scene, rng):
    frames = list(shots(scene, rng, 3))
    frames[1][50:90, 55:95] = frames[1][50:90, 50:90].copy()  # for the optical flow
    one, three = (imrestore.merge(frames, 0, threads=count).image for count in (1, 3))
    assert np.array_equal(one, three)


@pytest.mark.parametrize(("blur", "gamma"), [(0.6, 1), (2, 1), (0, 1.4)])
def test_softer_frames_and_other_tone_curves_do_no_harm(cat, rng, blur, gamma):
    scene = ndimage.zoom(cat, (0.5, 0.5, 1)).clip(0, 1)
    other = ndimage.gaussian_filter(scene, (blur, blur, 0)) ** gamma
    frames = [255 * x + rng.normal(0, 3, scene.shape) for x in (scene, other, other, other)]
    frames = [np.rint(frame).clip(0, 255).astype("u1") for frame in frames]
    merged = imrestore.merge(frames, 0, channel_axis=-1).image
    assert psnr(merged, scene) > psnr(frames[0] / 255, scene) - 0.05


def test_few_counts_in_eight_bits_keep_their_mean(scene, rng):
    frames = [rng.poisson(3 * scene).astype("u1") for _ in range(5)]
    merged = 255 * imrestore.merge(frames, 0).image
    assert merged.mean() == pytest.approx(3 * scene.mean(), rel=0.03)


@pytest.mark.parametrize("sigma", [0, 0.02])
def test_featureless_frames_give_their_mean(rng, sigma):
    frames = 0.4 + rng.normal(0, sigma, (4, 64, 64))
    merged = imrestore.merge(list(frames), 0).image
    assert merged.mean() == pytest.approx(0.4, abs=1e-3) and merged.std() <= sigma / 2 + 1e-7


def test_counts_in_eight_bits_are_not_averaged_as_srgb(scene, rng):
    light = 5 + 40 * scene
    frames = [rng.poisson(light).astype("u1") for _ in range(4)]
    merged = 255 * imrestore.merge(frames, 0).image
    assert merged.mean() == pytest.approx(light.mean(), rel=0.005)


@pytest.mark.parametrize("brightest", [0.02, 0.2, 1])
def test_a_noisy_photograph_is_not_taken_for_counts(scene, rng, brightest):
    light = rng.poisson(100 * brightest * linear(scene)) + rng.normal(0, 1.5, scene.shape)
    assert not tone.are_counts(srgb(light / 100).clip(0, 1)[None])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "ink"),
    [
        (1, 0.1),
        pytest.param(
            0.1, 0.9, marks=pytest.mark.xfail(reason="resampling spills light beside the lines")
        ),
    ],
)
def test_lines_of_one_pixel_are_no_worse_than_in_the_base_alone(rng, paper, ink):
    page = np.full((128, 128), float(paper))
    for row, column, length in rng.integers(4, [116, 116, 12], (30, 3)):
        page[row, column : column + length] = page[column : column + length, row] = ink
    shifts = [(0, 0), *rng.uniform(-3, 3, (5, 2))]
    lights = [linear(ndimage.shift(page, shift, mode="reflect").clip(0, 1)) for shift in shifts]
    noisy = [rng.poisson(120 * light) + rng.normal(0, 1.5, page.shape) for light in lights]
    frames = [np.rint(255 * srgb(z / 120).clip(0, 1)).astype("u1") for z in noisy]
    alone = imrestore.denoise(frames[0], config="best").image
    assert psnr(imrestore.merge(frames, 0).image, page) > psnr(alone, page) - 0.5
