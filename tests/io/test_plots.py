"""The report, and the plot of a race."""

from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image, ImageColor

from imrestore.io.plots import Chart, Quantity, printable, write_charts, write_report
from imrestore.solvers.driver import LogRow

SVG = "{http://www.w3.org/2000/svg}"
BLUE, FIRST_LINE = "#1f77b4", "#0072b2"


def history(energies, psnr=None):
    return [LogRow(i, i / 100, energy, None, None, psnr) for i, energy in enumerate(energies)]


def write_race(path, title, runs, best):
    lines = {
        label: {
            "iteration": [row.iteration for row in run],
            "seconds": [row.seconds for row in run],
            "error": [row.energy and row.energy - best for row in run],
        }
        for label, run in runs.items()
    }
    write_charts(path, [Chart(title, [Quantity("error", "error", True)], lines)])


def where(path, colour):
    """The rows and the columns of the pixels of this colour."""
    pixels = np.asarray(Image.open(path).convert("RGB"), int)
    return np.nonzero(np.abs(pixels - ImageColor.getrgb(colour)).max(axis=2) < 12)


@pytest.mark.filterwarnings("error")
def test_svg_and_pdf_are_vectors_in_which_a_users_text_stays_text(tmp_path):
    names = ["_pd", "$a^$"]
    for suffix in ("PDF", "svg"):
        runs = dict.fromkeys(names, history([3, 2, 1.5]))
        write_race(tmp_path / f"a.{suffix}", "<a & b>\x07\udce9 é猫.png", runs, 1)
    pdf = (tmp_path / "a.PDF").read_bytes()
    assert pdf.startswith(b"%PDF") and b"/Subtype /Image" not in pdf and b"/Type3" not in pdf
    root = ElementTree.parse(tmp_path / "a.svg").getroot()
    texts = {text.text for text in root.iter(f"{SVG}text")}
    assert texts >= {r"<a & b>\x07\udce9 é\u732b.png", *names}
    assert not list(root.iter(f"{SVG}image"))


def test_a_geometric_decay_is_a_straight_falling_line(tmp_path):
    write_race(path := tmp_path / "a.png", "", {"pd": history(1 + 0.5 ** np.arange(30))}, 1)
    rows, columns = where(path, FIRST_LINE)
    left = (columns < 700) & (rows < 440)
    assert np.ptp(rows[left]) > 250 and np.corrcoef(rows[left], columns[left])[0, 1] > 0.999


@pytest.mark.slow
@pytest.mark.parametrize(
    ("energies", "drawn"),
    [
        ([], False),
        ([None, None], False),
        ([np.inf, np.nan], False),
        ([0], True),
        ([7, 7, 7], True),
        ([1, 2, np.inf, -1e308, 1e308, 3], True),
        ([1e9, 1e9 + 1e-7], True),
        ([1e-320, 2e-320], True),
    ],
)
def test_odd_curves_are_drawn_where_they_have_points(energies, drawn, tmp_path):
    flat, run = np.ones((1, 1, 9), "f"), history(energies, psnr=np.inf)
    write_report(report := tmp_path / "a.png", "", [flat, flat], run, None)
    write_race(race := tmp_path / "b.png", "", {"pd": run}, 0)
    assert bool(where(report, BLUE)[0].size) == (where(race, FIRST_LINE)[0] < 440).any() == drawn


def test_a_report_shows_the_middle_plane_before_and_after(tmp_path):
    after = np.zeros((3, 5, 8, 8))
    after[0, 2] = 1
    write_report(path := tmp_path / "a.png", "", [after[::-1], after], [], np.ones((3, 3, 3)))
    page = Image.open(path).convert("RGB")
    assert [page.getpixel((x, 250)) for x in (220, 650)] == [(0, 0, 255), (255, 0, 0)]


@pytest.mark.slow
def test_a_report_has_no_empty_panel(tmp_path, rng):
    def panels(before, after, run, psf):
        write_report(path := tmp_path / "a.svg", "", [before, after], run, psf)
        return path.read_text().count('id="axes_')

    before, after = rng.random((2, 1, 8, 8))
    assert panels(before, after, history([2, 1], psnr=30), np.ones((3, 3))) == 6
    assert panels(before, after, history([2, 1]), None) == 4
    assert panels(before, before, history([None]), np.ones((1, 1))) == 2


def test_a_long_label_keeps_both_ends():
    short = printable("start" + "x" * 500 + "end")
    assert short.startswith("start") and short.endswith("end") and len(short) < 110
