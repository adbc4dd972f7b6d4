"""The colour under transparent pixels reaches nothing, and masks are checked."""

import numpy as np
import pytest
import tifffile
from conftest import save
from PIL import Image
from specimens import noise, passed_through

VISIBLE = np.hypot(*np.ogrid[-20:20, -24:24]) < 14
QUICK = ("--max-iter", 20)


def cut_out(name, picture, hidden):
    colours = np.where(VISIBLE[..., None], picture, hidden)
    return save(name, np.dstack([colours, VISIBLE]))


@pytest.mark.parametrize(
    "command",
    [
        ("denoise",),
        ("denoise", "--config", "best"),
        ("deblur", "--blur", "gaussian:1.5", *QUICK),
        ("upscale", "--prior", "tv", *QUICK),
        ("upscale", "--simulate", "--prior", "tv", *QUICK),
        ("degrade", "--blur", "box:3", "--noise", "gaussian:0.02"),
        ("inpaint", "--mask", "mask.png", "--prior", "tv", *QUICK),
    ],
    ids=lambda command: "-".join(command[:2]),
)
def test_results_and_estimates_ignore_it(command, cli, cat, rng):
    picture, results = cat[100:140, 100:148] + 0.03 * rng.standard_normal((40, 48, 3)), []
    save("mask.png", np.eye(40, 48))
    for hidden in (0, noise((40, 48, 3)) / 255):
        ran = cli(
            command[0], cut_out("in.png", picture, hidden), *command[1:], "-o", "o.png", "--json"
        )
        pixels = np.array(Image.open("o.png"))
        results.append((ran.json.get("lambda"), pixels[pixels[..., 3] > 0].tolist()))
    assert results[0] == results[1]


def test_tiles_ignore_it(cli, rng):
    alpha, results = np.kron(np.eye(2), np.ones((200, 200))), []
    picture = 0.8 + 0.05 * rng.standard_normal(alpha.shape)
    for hidden in (0, 1):
        save("in.png", np.dstack([np.where(alpha, picture, hidden), alpha]))
        ran = cli("denoise", "in.png", "--max-memory", "4M", "--max-iter", 10)
        assert ran.status == 0 and "tiles" in ran.err
        results.append(np.array(Image.open("in.restored.png"))[..., 0])
        assert (results[-1][alpha == 0] == 255 * hidden).all()
    assert np.array_equal(*(result[alpha > 0] for result in results))


@pytest.mark.parametrize("command", [("upscale",), ("deblur", "--blur", "gaussian:1.5")])
@pytest.mark.parametrize("premultiplied", [False, True])
def test_an_edge_does_not_darken(command, premultiplied, cli):
    name = cut_out("in.png", 220 / 255, np.zeros(3))
    if premultiplied:
        tifffile.imwrite(name := "in.tif", np.array(Image.open("in.png")), extrasamples=[1])
    assert cli(command[0], name, *command[1:], "-o", "o.png", *QUICK).status == 0
    pixels = np.array(Image.open("o.png"), int)
    assert abs(pixels[pixels[..., 3] > 0][:, :3] - 220).max() <= 1


def test_it_is_neither_scored_nor_shown_by_a_format_without_alpha(cli):
    first, second = (cut_out(f"{level}.png", 0.5, np.full(3, level)) for level in (0, 1))
    assert "inf" in cli("score", first, second).out
    passed_through(cli, first, "out.bmp")
    assert np.array_equal(np.array(Image.open("out.bmp"))[..., 0], np.where(VISIBLE, 128, 255))
    assert "write .png" in passed_through(cli, "0.png", "out.bmp")


def test_a_soft_stroke_becomes_opaque_and_other_translucency_stays(cli):
    alpha = (np.hypot(*np.ogrid[-20:20, -24:24]) / 4 - 1).clip(0, 1)
    alpha[:3] = 0.4
    cli("inpaint", save("in.png", np.dstack([np.full((40, 48), 0.5), alpha])), "--prior", "tv")
    after = np.array(Image.open("in.restored.png"))[..., 1]
    assert (after[3:] == 255).all() and (after[:3] == 102).all()


def test_an_inverted_mask_gets_a_warning_and_a_sparse_scan_does_not(cli, camera, rng):
    stroke = np.zeros((40, 48), bool)
    stroke[5:35, 20:22] = True
    save("in.png", camera[:40, :48])
    for mask, warns in ((stroke, False), (~stroke, True), (rng.random((40, 48)) < 0.9, False)):
        ran = cli("inpaint", "in.png", "--mask", save("m.png", mask), "--prior", "tv", *QUICK)
        assert ("inverted" in ran.err) == warns
