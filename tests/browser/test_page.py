"""The page in a real browser. `make test-browser` runs these, and keeps screenshots in build/."""

import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import COMMAND, ROOT, SAMPLES, load
from playwright.sync_api import expect, sync_playwright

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


def settled(page):
    expect(page.locator("body")).to_have_attribute("aria-busy", "false")
    expect(page.locator("#progress")).to_be_hidden()
    return page


def shown(page):
    return settled(page).locator("#stage").evaluate("canvas => canvas.toDataURL()")


def test_steering_and_saving_by_keyboard(opened, tmp_path):
    name = "<img src=x onerror=alert(1)>.png"
    page = opened(shutil.copy(SAMPLES / "cat_noisy.png", tmp_path / name))
    expect(page.locator("h1")).to_have_text(name)
    expect(page.locator("#found")).to_contain_text("noise")
    views = [shown(page)]
    for control, key in (
        ("[name=denoise-strength]", "PageUp"),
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


def test_a_blur_is_drawn(opened):
    page = opened(SAMPLES / "coffee_shaken.png")
    expect(page.locator("[name=deblur]")).to_be_checked()
    expect(page.locator("#psf")).to_be_visible()


def test_the_brush_fills_what_it_paints(opened, tmp_path):
    page = opened(shutil.copy(SAMPLES / "camera.png", tmp_path))
    page.locator("[name=denoise]").uncheck()
    page.locator("[name=inpaint]").check()
    page.locator("[data-mask=inpaint] [data-tool=paint]").click()
    stage = page.locator("#stage")
    start, end = ({"x": x, "y": 300} for x in (350, 420))
    stage.drag_to(stage, source_position=start, target_position=end)
    expect(page.locator("#command")).to_contain_text("--mask")
    settled(page).locator("#save").click()
    expect(page.locator("#message")).to_contain_text("Saved as")
    changed = load(tmp_path / "camera.restored.png") != load(SAMPLES / "camera.png")
    assert changed.any() and not changed[load(tmp_path / "camera.restored.mask.png") == 0].any()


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
