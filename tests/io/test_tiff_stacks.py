"""Pages, axes, voxels and tags of TIFFs."""

import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from specimens import noise, passed_through

from imrestore.config import Limits
from imrestore.errors import RestoreError
from imrestore.io import images

ROF = ("--model", "rof", "--lambda", 5)
OME = """<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"
UUID="b"><Image ID="I"><Pixels ID="P" DimensionOrder="XYZCT" Type="uint8" SizeX="5" SizeY="4"
{}</Pixels></Image></OME>"""


def read(name):
    return images.read(Path(name), Limits())


def plain(name, pixels, description=None, **options):
    options = {"metadata": None, "photometric": "minisblack", **options}
    tifffile.imwrite(name, pixels, description=description and description.encode(), **options)
    return name


@pytest.mark.parametrize("differ", [False, True])
def test_the_pages_of_a_scan_are_restored_separately(differ, cli):
    pages = [noise((20, 24)), np.full((20, 24), 230, "u1"), 255 - noise((20, 24))] * 4
    pages[3] = noise((14, 9, 3), "u2") if differ else pages[3]
    with tifffile.TiffWriter("in.tif") as tif:
        for i, page in enumerate(pages):
            name = (285, "s", 0, f"page {i}", True)
            tif.write(page, metadata=None, resolution=(300, 300), extratags=[name])
    ran = cli("denoise", "in.tif", *ROF)
    assert ran.status == 0 and "z-stack" not in ran.err
    with tifffile.TiffFile("in.restored.tif") as tif:
        assert [page.tags[285].value for page in tif.pages] == [f"page {i}" for i in range(12)]
        assert {page.resolution for page in tif.pages} == {(300, 300)}
        for i in (0, 1, 3):
            tifffile.imwrite("one.tif", pages[i])
            cli("denoise", "one.tif", *ROF)
            assert np.array_equal(tif.pages[i].asarray(), tifffile.imread("one.restored.tif"))
    cli("denoise", "in.tif", "-o", "out.png", "--slices").fails(1, "cannot hold", ".tif")


@pytest.mark.parametrize(
    ("axes", "shape", "options"),
    [
        ("ZX", (8, 6), {}),
        ("ZY", (8, 6), {}),
        ("XY", (8, 6), {}),
        ("TZX", (2, 8, 6), {}),
        ("XYZ", (7, 8, 6), {}),
        ("YXT", (7, 8, 6), {}),
        ("YXC", (7, 8, 1), {}),
        ("YXC", (7, 8, 3), {"photometric": "rgb"}),
        ("CYX", (4, 8, 6), {"photometric": "rgb", "planarconfig": "separate"}),
        ("ZYX", (3, 8, 6), {"photometric": "rgb", "planarconfig": "separate"}),
        ("YXC", (7, 8, 2), {"planarconfig": "contig"}),
        ("SZYX", (3, 2, 8, 6), {}),
        ("ZYX", (1, 8, 6), {}),
        ("ZYX", (5, 8, 1), {}),
        ("X", (9,), {"photometric": None}),
    ],
)
@pytest.mark.parametrize("streamed", [False, True])
def test_unusual_axes_come_back(axes, shape, options, streamed, cli, monkeypatch):
    plain("in.tif", noise(shape), metadata={"axes": axes}, **options)
    if streamed:
        monkeypatch.setattr("imrestore.run.inputs.Inputs.fits", lambda *_: False)
    passed_through(cli, "in.tif", "out.tif")
    with tifffile.TiffFile("out.tif") as tif:
        assert tif.series[0].axes == axes and np.array_equal(tif.asarray(), noise(shape))


@pytest.mark.parametrize(
    ("lines", "depth"),
    [
        ("unit=micron", 1),
        ("unit=µm\nspacing=-2", 2),
        ("unit=\\u00B5m\nzunit=nm\nspacing=300", 0.3),
        ("unit=microns\nzunit=\\u212B\nspacing=5e3", 0.5),
        ("unit=um\nzunit=inches\nspacing=1e-4", 2.54),
    ],
)
def test_imagej_voxels(lines, depth, cli):
    plain(
        "in.tif", noise((2, 4, 5)), f"ImageJ=1.5\nimages=2\nslices=2\n{lines}", resolution=(10, 10)
    )
    assert passed_through(cli, "in.tif", "out.tif") == ""
    for name in ("in.tif", "out.tif"):
        assert read(name).spacing == pytest.approx((depth, 0.1, 0.1))


@pytest.mark.parametrize(
    ("unit", "size"), [("Mm", 1e12), ("mm", 1e3), ("Å", 1e-4), ("dm", 1e5), ("thou", 25.4)]
)
def test_ome_voxels(unit, size, cli):
    sizes = f"PhysicalSizeX='2' PhysicalSizeZ='3' PhysicalSizeZUnit='{unit}'"
    plain(
        "in.tif", noise((2, 4, 5)), OME.format(f'SizeZ="2" SizeC="1" SizeT="1" {sizes}><TiffData/>')
    )
    cli("upscale", "in.tif", "--prior", "tv", "--max-iter", 1, "--depth", 16)
    assert read("in.tif").spacing == pytest.approx((3 * size, 2, 2))
    after = read("in.restored.tif")
    assert after.spacing == pytest.approx((3 * size, 1, 1)) and after.pixels.shape == (2, 8, 10)
    assert 'Type="uint16"' in after.native["ome"]


def test_one_file_of_an_ome_set_keeps_its_own_planes_in_order(cli):
    place = '<TiffData FirstC="{}" FirstZ="{}" IFD="{}"><UUID FileName="x">{}</UUID></TiffData>'
    places = "".join(place.format(c, z, 1 - z, "ab"[c]) for c in (0, 1) for z in (0, 1))
    channels = '<Channel ID="0" Name="red"/><Channel ID="1" Name="green"/>'
    plain(
        "in.tif", noise((2, 4, 5)), OME.format(f'SizeZ="2" SizeC="2" SizeT="1">{channels}{places}')
    )
    assert "OME set" in passed_through(cli, "in.tif", "out.tif")
    with tifffile.TiffFile("out.tif") as tif:
        assert tif.series[0].axes == "ZYX" and np.array_equal(tif.asarray(), noise((2, 4, 5))[::-1])
        assert "green" in tif.ome_metadata and '"red"' not in tif.ome_metadata


@pytest.mark.parametrize(
    ("count", "words"), [(2_000_000_000, "limit"), (40_000_000, "more planes")]
)
def test_a_huge_claim_is_refused_from_the_header(count, words, cli):
    plain("in.tif", noise((4, 5)), OME.format(f'SizeZ="1" SizeC="1" SizeT="{count}"><TiffData/>'))
    cli("denoise", "in.tif").fails(1, words)


def test_raw_behind_a_thumbnail_is_refused(cli):
    with tifffile.TiffWriter("in.dng") as tif:
        tif.write(noise((8, 8, 3)), subfiletype=1, subifds=1, metadata=None)
        tif.write(noise((32, 32)), photometric="cfa", metadata=None)
    cli("denoise", "in.dng", "-o", "out.tif").fails(1, "raw", "unsupported")


def test_imagej_colour_tables_and_depths(cli):
    table = noise((3, 256), "u2")
    tifffile.imwrite("in.tif", noise((4, 5), "u2"), imagej=True, colormap=table)
    assert passed_through(cli, "in.tif", "out.tif") == ""
    assert np.array_equal(tifffile.TiffFile("out.tif").pages[0].colormap, table)
    assert "colour table" in passed_through(cli, "in.tif", "out.png")
    tifffile.imwrite("in.tif", noise((4, 5, 3)), imagej=True)
    passed_through(cli, "in.tif", "out.tif", "--depth", 16)
    assert np.array_equal(tifffile.imread("out.tif"), noise((4, 5, 3)) * np.uint16(257))


def test_text_keeps_its_bytes(cli):
    text = "© Müller Archiv".encode()
    tags = [(33432, "s", 0, text, True), (269, "s", 0, "Büro".encode("cp1252"), True)]
    plain("in.tif", noise((4, 5)), "5 µm", extratags=tags, byteorder=">")
    assert passed_through(cli, "in.tif", "out.tif") == ""
    assert all(t in Path("out.tif").read_bytes() for t in (text, b"B\xfcro", "5 µm".encode()))
    assert "TIFF tags" in passed_through(cli, "in.tif", "out.jpg")
    assert Image.open("out.jpg").getexif()[33432].encode("latin-1") == text


def test_threads_do_not_see_each_others_logged_errors(cli):
    with tifffile.TiffWriter("whole.tif") as tif:
        for page in noise((40, 4, 5)):
            tif.write(page, metadata=None, contiguous=False)
    cut = tifffile.TiffFile("whole.tif").pages[30].offset
    Path("cut.tif").write_bytes(Path("whole.tif").read_bytes()[:cut])
    together = threading.Barrier(4)

    def accepted(name):
        together.wait()
        try:
            return len(read(name).pixels)
        except RestoreError:
            return None

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(accepted, ["whole.tif", "cut.tif"] * 8)) == [40, None] * 8


def test_a_failed_scratch_file_is_named(cli):
    plain("in.tif", noise((9, 11)), compression="zlib")
    with pytest.raises(RestoreError, match=r"scratch file .* in nowhere"):
        images.read(Path("in.tif"), Limits(), lambda size: False, Path("nowhere"))
