"""The papers' tables and figures."""

import pytest
import yaml
from conftest import ROOT

import imrestore
from imrestore.run.experiments import grid, sources
from imrestore.run.experiments.spec import built_in, parsed
from imrestore.solvers.registry import SOLVERS

pytestmark = pytest.mark.filterwarnings("ignore::imrestore.RestoreWarning")


def loaded(name):
    return yaml.safe_load(built_in()[name].read_text(encoding="utf-8"))


def shrunk(spec):
    """The same runs on one tiny picture, with one seed and three iterations."""
    side = 160 if "regions" in spec else 40  # ESPIRiT needs a centre of 13 rows
    spec |= {"images": [{"name": "Phantom", "size": side}], "published": []}
    spec["set"] = spec.get("set", {}) | {"stop.max_iter": 3}
    spec.pop("grid", None)
    for case in spec.get("cases", []):
        case.pop("images", None)
    if "errors" in spec:
        spec["errors"] = [0.5]
    for solver in spec.get("solvers", []):
        if isinstance(solver, dict):
            solver.pop("iterations", None)
    if "regions" in spec:
        spec["regions"] = [[n * side // 256 for n in region] for region in spec["regions"]]
        spec["background"] = [n * side // 256 for n in spec["background"]]
    return spec


@pytest.mark.slow
@pytest.mark.parametrize("name", built_in())
def test_each_runs_on_a_tiny_picture(name):
    spec = shrunk(loaded(name))
    if name == "auto-against-all":
        del spec["cases"][1:]  # each law of noise would be compiled anew
    rows = imrestore.experiment(spec)
    assert len(rows) > 1
    for row in rows:
        assert row["status"] in ("converged", "stopped"), row["message"]
        assert row["psnr"] > 0


@pytest.mark.parametrize("name", built_in())
def test_each_is_valid_as_it_is_shipped(name):
    path = built_in()[name]
    found = sources.with_images_found(parsed(loaded(name), path.parent), path.parent, None)
    assert len(grid.runs_of(found, path.parent)) > 1


def test_the_manual_lists_them_all_and_auto_meets_every_solver():
    manual = (ROOT / "docs/published.md").read_text(encoding="utf-8")
    assert [name for name in built_in() if f"`{name}`" not in manual] == []
    assert loaded("auto-against-all")["solvers"] == ["auto", *SOLVERS]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["table-2", "figure-7", "figure-8"])
def test_chens_printed_figures(name, data_folder):
    spec = loaded(f"chen-2014-{name}")
    rows = imrestore.experiment(spec, images=data_folder / "set12")
    for printed in spec["published"]:
        labels = printed.keys() & {"image", "case", "solver"}
        (row,) = (row for row in rows if all(row[key] == printed[key] for key in labels))
        assert abs(row["psnr"] - printed["psnr"]) <= 0.15
        assert abs(row["iterations"] - printed["iterations"]) <= 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "level", "most"),
    [("liu-2018-figure-4.2", 1e-2, 0.55), ("liu-2018-figure-4.4", 1e-6, 0.7)],
)
def test_the_implicit_method_saves_iterations(name, level, most, data_folder):
    spec = loaded(name) | {"images": [{"name": "Cameraman", "crop": 128}], "errors": [level]}
    rows = {row["solver"]: row for row in imrestore.experiment(spec, images=data_folder / "set12")}
    count = f"iterations_at_{level:g}"
    assert rows["IM"][count] <= most * rows["PD"][count]


@pytest.mark.slow
def test_lis_psnr_and_saving_need_the_noisy_pixels_detected(data_folder):
    spec = loaded("li-2012-figure-9.2")
    spec["solvers"] = spec["solvers"][:2]
    plain, swept = imrestore.experiment(spec, images=data_folder / "set12")
    assert swept["psnr"] == pytest.approx(31.07, abs=0.5)
    assert swept["iterations"] <= 0.6 * plain["iterations"]
