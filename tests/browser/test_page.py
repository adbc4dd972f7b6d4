"""The page in a real browser. `make test-browser` runs these, and keeps screenshots in build/."""

import base64
import io
import os
import re
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import COMMAND, ROOT, SAMPLES, load, process, save
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from imrestore.run import records

expect.set_options(timeout=90_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def opened(browser, request):
    page, faults = browser.new_page(viewport={"width": 1200, "height": 760}), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda r: r.url.startswith("http://127.0.0.1:") or faults.append(r.url))
    with ExitStack() as stack:

        def opened(path):
            command, folder = [*COMMAND, "view", Path(path).name, "--no-browser"], Path(path).parent
            server = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True)
            stack.enter_context(server)
            stack.callback(server.terminate)
            page.goto(server.stdout.readline())
            expect(page.locator("body")).to_have_attribute("data-ready", "true")
            return settled(page)

        yield opened
        page.screenshot(path=ROOT / "build/screenshots" / f"{request.node.name}.png")
        page.close()
    assert not faults


def pixels(page):
    data = base64.b64decode(shown(page).partition(",")[2])
    return np.asarray(Image.open(io.BytesIO(data)).convert("RGB")).astype(int)


def settled(page):
    expect(page.locator("body")).to_have_attribute("aria-busy", "false")
    expect(page.locator("#progress")).to_be_hidden()
    return page


def shown(page):
    return settled(page).locator("#stage").evaluate("canvas => canvas.toDataURL()")


def test_steering_and_saving_by_keyboard(opened, tmp_path):
    name = "<img src=x onerror=alert(1)>.png"
    page = opened(shutil.copy(SAMPLES / "cat_noisy.png", tmp_path / name))
    expect(page.locator("#name")).to_have_text(name)
    expect(page.locator("#found")).to_contain_text("noise")
    views = [shown(page)]
    for control, key in (
        ("[name=fix-strength]", "PageUp"),
        ("#stage", "+"),
        ("#stage", "ArrowLeft"),
        ("#divider", "PageDown"),
        ("[value=removed]", "Space"),
    ):
        page.locator(control).press(key)
        views.append(shown(page))
    assert len(set(views)) == len(views)
    expect(page.locator("#command")).to_contain_text("--strength 1.32")
    page.locator("#save").press("Enter")
    expect(page.locator("#message")).to_contain_text("Saved as")
    assert load(tmp_path / name.replace(".png", ".restored.png")).shape == (224, 288, 3)


def test_it_ends_on_the_result_of_fix(opened, tmp_path):
    page = opened(SAMPLES / "coffee_shaken.png")
    expect(page.locator("#psf")).to_be_visible()
    page.screenshot(path=ROOT / "build/screenshots/view.png")
    assert not process("fix", SAMPLES / "coffee_shaken.png", "-o", tmp_path / "a.png").returncode
    fixed = np.rint(255 * load(tmp_path / "a.png"))
    page.locator("#actual").click()
    page.locator("[value=after]").check()
    canvas = pixels(page)
    rows, columns = np.nonzero(canvas.any(axis=2))
    assert (
        abs(canvas[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1] - fixed).max()
        <= 1
    )
    page.locator("[name=fix]").uncheck()
    expect(page.locator("[name=deblur]")).to_be_checked()


def test_the_brush_shows_its_repair_and_can_be_undone(opened, tmp_path):
    page = opened(shutil.copy(SAMPLES / "camera.png", tmp_path))
    page.locator("[name=inpaint]").check()
    page.locator("[name=denoise]").uncheck()
    stage, views = page.locator("#stage"), []
    for y in (300, 400):
        start, end = ({"x": x, "y": y} for x in (350, 420))
        stage.drag_to(stage, source_position=start, target_position=end)
        views.append(pixels(page))
    assert (views[0] != views[1]).any()
    assert not np.ptp(views[1], axis=2).any()  # the picture is grey, and paint is red
    page.locator("[data-mask=inpaint] [data-tool=clear]").click()
    for key, view in (("Control+z", 1), ("Control+z", 0), ("Control+Shift+z", 1), ("Control+z", 0)):
        page.keyboard.press(key)
        assert np.array_equal(pixels(page), views[view])
    page.locator("[data-mask=inpaint] [data-tool=erase]").click()
    assert np.ptp(pixels(page), axis=2).any()
    expect(page.locator("#command")).to_contain_text("--mask")
    page.locator("#save").click()
    expect(page.locator("#message")).to_contain_text("Saved as")
    changed = load(tmp_path / "camera.restored.png") != load(SAMPLES / "camera.png")
    assert changed.any() and not changed[load(tmp_path / "camera.restored.mask.png") == 0].any()


@pytest.mark.parametrize(("orientation", "turns"), [(6, -1), (8, 1)])
def test_a_raw_file_is_shown_and_painted_upright(opened, tmp_path, orientation, turns):
    counts = np.full((64, 96), 300, "u2")
    counts[:32, :48] = 3000
    tags = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2)), (50706, "B", 4, (1, 4, 0, 0))]
    tags += [(50708, "s", 0, "Test"), (50717, "H", 1, 4095), (274, "H", 1, orientation)]
    tifffile.imwrite(tmp_path / "a.dng", counts, photometric="cfa", extratags=tags)
    page = opened(tmp_path / "a.dng")
    page.locator("[name=inpaint]").check()
    page.locator("#actual").click()
    canvas = pixels(page)[..., 1]
    rows, columns = np.nonzero(canvas)
    top, left = int(rows.min()), int(columns.min())
    seen = canvas[top : rows.max() + 1, left : columns.max() + 1]
    assert seen.shape == (96, 64)
    assert np.mean((seen > seen.mean()) == np.rot90(counts > 300, turns)) > 0.95
    with page.expect_request(lambda request: '"points"' in (request.post_data or "")) as asked:
        page.locator("#stage").click(position={"x": left + 10, "y": top + 20})
    [[across, down]] = asked.value.post_data_json["choices"]["inpaint"]["strokes"][0]["points"]
    places = np.rot90(np.indices(counts.shape), turns, axes=(1, 2))
    assert np.allclose((down, across), places[:, 20, 10], atol=2)


def test_a_deep_stack_has_planes_and_a_display_range(opened, tmp_path, camera, rng):
    planes = rng.poisson(100 + 300 * np.array([camera, camera.T, camera[::-1]])).astype("u2")
    tifffile.imwrite(tmp_path / "stack.tif", planes, imagej=True, metadata={"axes": "ZYX"})
    page = opened(tmp_path / "stack.tif")
    assert 60 < float(page.locator("[name=black]").input_value()) < 120
    views = [shown(page)]
    page.locator("[name=plane]").press("ArrowRight")
    views.append(shown(page))
    page.locator("[name=white]").fill("300")
    assert len({*views, shown(page)}) == 3


MARKUP = "<img src=x onerror=alert(1)> été.png"


@pytest.fixture
def photos(tmp_path, cat, rng):
    for name in ("a2.png", "a10.jpg", MARKUP, os.fsdecode(b"trip/caf\xe9.png")):
        save(tmp_path / "photos" / name, cat[40:160, 60:220] + rng.normal(0, 0.06, (120, 160, 3)))
    (tmp_path / "photos/notes.txt").write_text("no picture")
    return tmp_path / "photos"


def test_reviewing_a_folder_by_keyboard(opened, photos):
    fixed = photos.with_name("fixed")
    holed = np.asarray(Image.open(photos / "a2.png"), "f") / 255
    holed[5, 5] = np.nan  # which gives a warning, and so makes it doubtful
    tifffile.imwrite(photos / "z.tif", holed, photometric="rgb")
    (photos / "cut.png").write_bytes((photos / "a2.png").read_bytes()[:200])
    assert process("fix", photos, "-r", "-o", fixed, "--jobs", 1).returncode == 1
    page = opened(fixed)
    expect(page.locator("#failures li")).to_have_text([re.compile("cut.png: .*damaged")])
    names = ["z.tif", MARKUP, "a2.png", "a10.jpg", re.compile("trip.caf..png")]
    expect(page.locator("#cards .name")).to_have_text(names)
    expect(page.locator("#cards .state")).to_have_text(["doubtful", *["improved"] * 4])
    expect(page.locator("#cards img[src]")).to_have_count(5)
    page.screenshot(path=ROOT / "build/screenshots/sheet.png")
    for key in ("ArrowRight", "Enter", "ArrowRight"):
        page.keyboard.press(key)
    expect(page.locator("#name")).to_have_text("a2.png")
    expect(page.locator("#summary")).to_contain_text("noise")
    restored = shown(page)
    page.keyboard.press("k")
    expect(page.locator("#verdict")).to_have_text("original kept")
    assert shown(page) != restored
    assert (fixed / "a2.png").read_bytes() == (photos / "a2.png").read_bytes()

    for key in "nxnx":
        page.keyboard.press(key)
    edited = save(fixed / "a10.jpg", np.zeros((120, 160))).read_bytes()
    settled(page).locator("[name=fix-strength]").press("PageUp")
    page.keyboard.press("a")
    expect(page.locator("#confirm")).to_contain_text(re.compile("2 pictures.*strength 1.32", re.S))
    page.keyboard.press("Enter")
    expect(page.locator("#run")).to_contain_text("Finished. 1 of 2 pictures done. 1 failed")
    settled(page).keyboard.press("Escape")
    expect(page.locator("#cards li", has_text="a10.jpg")).to_contain_text("has changed")
    assert (fixed / "a10.jpg").read_bytes() == edited
    applied = records.read(fixed / os.fsdecode(b"trip/caf\xe9.png"))
    assert applied.config["model"]["strength"] == 1.32


def test_a_folder_that_was_never_restored_can_start_the_run(opened, photos):
    (photos / "broken.png").write_bytes((photos / "a2.png").read_bytes()[:200])
    page = opened(photos)
    expect(page.locator("#filters")).to_contain_text("4 not restored")
    expect(page.locator("#left-out")).to_contain_text("notes.txt")
    page.get_by_text("Restore 5 pictures").click()
    page.get_by_text("Go ahead").click()
    expect(page.locator("#run-bar")).to_be_visible()
    page.reload()
    expect(page.locator("#run")).to_contain_text("Finished. 4 of 5 pictures done. 1 failed")
    expect(page.locator("#cards .state")).to_have_text(["failed", *["improved"] * 4])
    expect(page.locator("#cards li").first).to_contain_text("damaged")
    expect(page.locator("#cards img[src]")).to_have_count(4)
    assert len(list(photos.rglob("*.restored.*g"))) == 4
