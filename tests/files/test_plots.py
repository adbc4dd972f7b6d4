"""The report and the plot of a race, and the axes that they are drawn on."""

import base64
import io
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image, ImageColor, PdfParser

from imrestore.files.records import canvas, charts
from imrestore.files.records.plots import write_race, write_report
from imrestore.solvers.driver import Record

SVG = "{http://www.w3.org/2000/svg}"
BLUE = charts.COLOURS.split()[0]


def history(energies, psnr=None):
    return [Record(i, i / 100, energy, None, None, psnr) for i, energy in enumerate(energies)]


def where(path, colour):
    """The rows and the columns of the pixels of this colour."""
    pixels = np.asarray(Image.open(path), int)
    return np.nonzero(np.abs(pixels - ImageColor.getrgb(colour)).max(axis=2) < 12)


def test_each_suffix_gives_its_own_kind_of_file(tmp_path):
    title = "<a & b>\x07\udce9 é猫.png"
    for suffix in ("png", "PDF", "svg"):
        write_race(tmp_path / f"a.{suffix}", title, {"pd": history([3, 2, 1.5])}, 1)
    png = Image.open(tmp_path / "a.png")
    with PdfParser.PdfParser(str(tmp_path / "a.PDF")) as pdf:
        (page,) = map(pdf.read_indirect, pdf.pages)
        assert page[b"MediaBox"][2:] == pytest.approx(np.multiply(png.size, 0.72))
    root = ElementTree.parse(tmp_path / "a.svg").getroot()
    assert root.findtext(f"{SVG}title") == "<a & b>?? é猫.png"
    data = root.find(f"{SVG}image").get("{http://www.w3.org/1999/xlink}href").partition(",")[2]
    embedded = Image.open(io.BytesIO(base64.b64decode(data)))
    assert png.format == "PNG" and np.array_equal(embedded.reduce(canvas.SUPERSAMPLING), png)


def test_a_geometric_decay_is_a_straight_falling_line(tmp_path):
    write_race(path := tmp_path / "a.png", "", {"pd": history(1 + 0.5 ** np.arange(30))}, 1)
    rows, columns = where(path, BLUE)
    left = columns < 540
    assert np.ptp(rows[left]) > 250 and np.corrcoef(rows[left], columns[left])[0, 1] > 0.999


def test_twenty_solvers_all_have_a_line_in_the_legend(tmp_path):
    runs = {f"solver:{'x' * 9 * i}": history([3, 2]) for i in range(20)}
    write_race(path := tmp_path / "a.png", "", runs, 1)
    for colour in charts.COLOURS.split():
        rows, columns = where(path, colour)
        rows, columns = (a[(columns > 1090) & (columns < 1130)] for a in (rows, columns))
        solid, dashed = (np.unique(columns[side]) for side in (rows < 218, rows > 218))
        assert len(solid) > len(dashed) > 15


@pytest.mark.slow
@pytest.mark.parametrize(
    ("energies", "drawn"),
    [
        ([], False),
        ([None, None], False),
        ([np.inf, np.nan], False),
        ([0], True),
        ([7, 7, 7], True),
        ([1, np.inf, 2, -1e308, 1e308, 3], True),
        ([1e9, 1e9 + 1e-7], True),
        ([1e-320, 2e-320], True),
    ],
)
def test_odd_curves_are_drawn_where_they_have_points(energies, drawn, tmp_path):
    flat, run = np.ones((1, 1, 9), "f"), history(energies, psnr=np.inf)
    write_report(report := tmp_path / "a.png", "", [flat, flat], run, None)
    write_race(race := tmp_path / "b.png", "", {"pd": run}, 0)
    assert bool(where(report, BLUE)[0].size) == (where(race, BLUE)[1] < 1090).any() == drawn


def test_a_report_shows_the_middle_plane_before_and_after(tmp_path):
    after = np.zeros((3, 5, 8, 8))
    after[0, 2] = 1
    write_report(path := tmp_path / "a.png", "", [after[::-1], after], [], np.ones((3, 3, 3)))
    page = Image.open(path)
    assert [page.getpixel((x, 250)) for x in (220, 650)] == [(0, 0, 255), (255, 0, 0)]


@pytest.mark.parametrize(
    ("values", "whole", "labels"),
    [
        ([0, 2], True, "0 1 2"),
        ([0, 1250], True, "0 200 400 600 800 1000 1200"),
        ([-0.1, 0.1], False, "-0.10 -0.05 0 0.05 0.10"),
        ([1234.6, 1234.9], False, "1234.60 1234.65 1234.70 1234.75 1234.80 1234.85 1234.90"),
        ([1e-9, 6e-9], False, "1e-09 2e-09 3e-09 4e-09 5e-09 6e-09"),
    ],
)
def test_ticks_are_round_and_distinct(values, whole, labels):
    axis = charts.linear_axis(np.array(values, float), whole)
    assert " ".join(axis.ticks.values()) == labels
    assert list(axis.ticks) == pytest.approx(list(map(float, labels.split())))


def test_a_log_axis_has_whole_decades():
    assert charts.log_axis(np.log10([0.9, 0.002])).ticks == {
        -3: "1e-3",
        -2: "1e-2",
        -1: "1e-1",
        0: "1",
    }


def test_a_long_title_keeps_both_ends():
    short = canvas.shortened("start" + "x" * 500 + "end", 300)
    assert short.startswith("start") and short.endswith("end")
    assert 250 < canvas.text_width(short) <= 300


def test_a_character_that_no_font_has_is_shown_by_its_code(monkeypatch):
    monkeypatch.setattr(canvas, "_system_font", lambda size: None)
    assert canvas.text_width("猫 ±") == canvas.text_width("\\u732b ±")
