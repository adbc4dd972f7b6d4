"""A TIFF keeps its layout and its descriptions."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from specimens import noise, passed_through

import imrestore


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "f2", "f4", "f8"])
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((9, 11), {"byteorder": ">"}),
        ((9, 11), {"photometric": "miniswhite", "compression": "lzw"}),
        ((9, 11, 3), {"photometric": "rgb", "compression": "zlib", "bigtiff": True}),
        ((4, 9, 11), {"photometric": "rgb", "planarconfig": "separate", "extrasamples": [2]}),
        ((3, 40, 35), {"photometric": "minisblack", "tile": (16, 16)}),
        ((9, 11, 4), {"photometric": "separated"}),
        ((9, 11, 5), {"photometric": "minisblack", "planarconfig": "contig"}),
        ((2, 9, 11, 2), {"photometric": "minisblack", "extrasamples": [1]}),
    ],
)
def test_tiff_layouts(shape, options, dtype, cli):
    tifffile.imwrite("in.tif", noise(shape, dtype), **options)
    passed_through(cli, "in.tif", "out.tif")
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        assert np.array_equal(before.asarray(), after.asarray())
        for name in ("dtype", "photometric", "planarconfig", "extrasamples", "compression"):
            assert getattr(before.pages[0], name) == getattr(after.pages[0], name)


@pytest.mark.parametrize(
    ("mode", "options"),
    [("1", {"compression": "group4"}), ("P", {}), ("L", {}), ("RGB", {"compression": "jpeg"})],
)
def test_tiffs_from_another_writer_display_the_same(mode, options, cli):
    Image.fromarray(noise((16, 16, 3))).convert(mode).save("in.tif", **options)
    passed_through(cli, "in.tif", "out.png")
    before, after = (
        np.asarray(Image.open(name).convert("RGB"), int) for name in ("in.tif", "out.png")
    )
    assert np.array_equal(before, after)


def test_min_is_white_is_inverted_for_other_formats(cli):
    tifffile.imwrite("in.tif", noise((5, 6)), photometric="miniswhite")
    passed_through(cli, "in.tif", "out.png")
    assert np.array_equal(Image.open("out.png"), 255 - noise((5, 6)))


def test_private_tags_and_a_vanishing_range_get_a_warning(cli):
    private = (65000, "d", 3, (1, 1, 0), True)
    tifffile.imwrite("in.tif", noise((9, 11)).astype("i4"), extratags=[private])
    warnings = passed_through(cli, "in.tif", "out.tif", "--depth", 16)
    assert "65000" in warnings and "span too little" in warnings


def test_twelve_bit_data_restore_as_well_as_the_full_range(cli, camera, rng):
    z = np.rint(
        4095 * (camera[:128, :128] + 0.05 * rng.standard_normal((128, 128))).clip(0, 1)
    ).astype("u2")
    for name, pixels in (("low", z), ("full", z * 16)):
        tifffile.imwrite(f"{name}.tif", pixels)
        cli("denoise", f"{name}.tif")
    low, full = (tifffile.imread(f"{name}.restored.tif") for name in ("low", "full"))
    assert abs(low - full / 16).max() < 1.5


def restored(pixels, **options):
    return imrestore.denoise(pixels, model="rof", lam=0.01, **options).image


ROF = ("--model", "rof", "--lambda", 0.01)


def test_three_grey_pages_are_a_volume_unless_told_otherwise(cli):
    stack = noise((3, 12, 14), "f4")
    pages = [Image.fromarray(page) for page in stack]
    pages[0].save("in.tif", save_all=True, append_images=pages[1:])
    ran = cli("denoise", "in.tif", *ROF)
    assert "z-stack" in ran.err and "--slices" in ran.err
    assert np.array_equal(tifffile.imread("in.restored.tif"), restored(stack))
    assert Image.open("in.restored.tif").n_frames == 3
    for override in (["--slices"], ["--axes", "tyx"]):
        assert "warning" not in cli("denoise", "in.tif", *ROF, *override).err
        assert np.array_equal(
            tifffile.imread("in.restored.tif"), [restored(page) for page in stack]
        )
    cli("denoise", "in.tif", "-o", "out.png", "--slices").fails(1, "cannot hold a stack")


@pytest.mark.parametrize("flavour", ["imagej", "ome"])
def test_hyperstacks_keep_their_axes_and_voxel_size(flavour, cli):
    stack, name = noise((2, 4, 3, 10, 12), "f4"), "in.ome.tif" if flavour == "ome" else "in.tif"
    sizes = {
        "PhysicalSizeZ": 1500,
        "PhysicalSizeZUnit": "nm",
        "PhysicalSizeY": 0.5,
        "PhysicalSizeX": 0.5,
    }
    sizes = (
        sizes | {"Channel": {"Name": ["a", "b", "µ"]}}
        if flavour == "ome"
        else {"spacing": 1.5, "unit": "um"}
    )
    tifffile.imwrite(
        name, stack, resolution=(2, 2), metadata={"axes": "TZCYX", **sizes}, **{flavour: True}
    )
    for options, spacing in (((), (3, 1, 1)), (("--spacing", "1,2,2"), (0.5, 1, 1))):
        ran = cli("denoise", name, *ROF, *options, "--json")
        assert "warning" not in ran.err
        with tifffile.TiffFile(ran.json["output"]) as tif:
            assert (tif.series[0].kind, tif.series[0].axes) == (flavour, "TZCYX")
            assert np.array_equal(tif.asarray()[1, :, 2], restored(stack[1, :, 2], spacing=spacing))
            assert tif.pages[0].resolution == (2, 2)
            if flavour == "ome":
                assert 'PhysicalSizeZ="1500"' in tif.ome_metadata and 'Name="µ"' in tif.ome_metadata
            else:
                assert (tif.imagej_metadata["spacing"], tif.imagej_metadata["unit"]) == (1.5, "um")


def test_upscaling_keeps_the_physical_size(cli):
    tifffile.imwrite(
        "in.ome.tif", noise((8, 9)), resolution=(10, 10), metadata={"PhysicalSizeX": 0.5}
    )
    cli("upscale", "in.ome.tif", "--prior", "tv", "--max-iter", 5)
    with tifffile.TiffFile("in.restored.ome.tif") as tif:
        assert tif.series[0].shape == (16, 18) and tif.pages[0].resolution == (20, 20)
        assert 'PhysicalSizeX="0.25"' in tif.ome_metadata
