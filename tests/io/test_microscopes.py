"""Scenes, gaps, axes and colours in the files of microscopes."""

import struct
from pathlib import Path
from unittest.mock import MagicMock

import nd2
import numpy as np
import pytest
import tifffile
from pylibCZIrw import czi

from imrestore.config import Limits
from imrestore.io import images

RAMP = np.arange(1, 1 + 16 * 24, dtype="u2").reshape(16, 24)


def read(name, dataset=None):
    return images.read(Path(name), Limits(), dataset=dataset)


def test_each_scene_of_a_czi_is_an_image(cli):
    with czi.create_czi("in.czi", compression_options="zstd1:") as file:
        for scene, corner in enumerate([(-500, 70), (90_000, 80_000)]):
            for z in (0, 1):
                file.write(RAMP + 10 * scene + z, corner, {"Z": z + 3}, scene=scene)
    second = read("in.czi", "1")
    assert second.axes == "ZYX" and np.array_equal(second.pixels, [RAMP + 10, RAMP + 11])
    piped = images.read(Path("in.czi").read_bytes(), Limits(), dataset="0")
    assert np.array_equal(piped.pixels, [RAMP, RAMP + 1])
    assert "first of its 2 images" in cli("denoise", "in.czi").err


def test_the_gaps_between_tiles_are_zero_and_no_part_of_the_noise(cli, rng):
    with czi.create_czi("in.czi") as file:
        for corner in [(0, 0), (70, 50)]:
            file.write(rng.normal(5000, 40, (48, 48)).astype("u2"), corner)
    assert cli("denoise", "in.czi", "-o", "out.ome.tif").status == 0
    result = tifffile.imread("out.ome.tif")
    assert not result[:50, 48:].any() and not result[48:, :70].any()
    assert abs(result[:48, :48] - 5000.0).mean() < 15


def test_a_measured_zero_is_no_gap(cli):
    with czi.create_czi("in.czi") as file:
        file.write(RAMP - 1, (0, 0))
        file.write(RAMP - 1, (30, 0))
    pixels = read("in.czi").pixels
    assert pixels[0, 0] == 0 and np.isnan(pixels[:, 24:30]).all() and np.isnan(pixels).sum() == 96


def test_blue_comes_first_in_czi_and_nd2(cli, monkeypatch):
    red = np.full((16, 24, 3), (10, 20, 200), "u1")
    with czi.create_czi("in.czi") as file:
        file.write(red)
    # No library writes ND2, so its reader is stood in for.
    Path("in.nd2").write_bytes(b"\xda\xce\xbe\n")
    stored = MagicMock(shape=red.shape, sizes="YXS", loop_indices=[], asarray=lambda: red)
    stored.__enter__.return_value = stored
    monkeypatch.setattr(nd2, "ND2File", lambda path: stored)
    for name in ("in.czi", "in.nd2"):
        assert read(name).pixels[0, 0].tolist() == [200, 20, 10]


def dm3_group(tags):
    """Encodes a list or a dictionary of tags."""
    named = tags.items() if isinstance(tags, dict) else [("", tag) for tag in tags]
    data = struct.pack(">BBI", 1, 0, len(named))
    for name, value in named:
        is_group = isinstance(value, dict | list)
        data += struct.pack(">BH", 20 if is_group else 21, len(name)) + name.encode()
        if is_group:
            data += dm3_group(value)
        elif isinstance(value, int | float):
            kind, code = (5, "<I") if isinstance(value, int) else (6, "<f")
            data += b"%%%%" + struct.pack(">2I", 1, kind) + struct.pack(code, value)
        else:
            words = value.encode("utf-16-le") if isinstance(value, str) else value.tobytes()
            data += b"%%%%" + struct.pack(">4I", 3, 20, 4, len(words) // 2) + words
    return data


def dm3_image(pixels, calibrations, format="Image"):
    dimensions = [{"Origin": 0.0, "Scale": size, "Units": unit} for size, unit in calibrations]
    data = {"Calibrations": {"Dimension": dimensions}, "Data": pixels, "DataType": 10}
    data["Dimensions"] = list(pixels.shape[::-1])
    return {"ImageData": data, "ImageTags": {"Meta Data": {"Format": format}}}


@pytest.mark.parametrize(
    ("third", "format", "axes", "depth"),
    [
        ([], "Image", "TYX", {}),
        ([(2.0, "nm")], "Spectrum image", "CYX", {}),
        ([(2.0, "keV")], "Image", "CYX", {}),
        ([(2.0, "nm")], "Image", "ZYX", {"Z": 0.002}),
    ],
)
def test_the_axes_of_a_dm3_count_from_x(cli, third, format, axes, depth):
    stack = dm3_image(np.stack([RAMP] * 3), [(250.0, "nm"), (500.0, "nm"), *third], format)
    tags = dm3_group({"ImageList": [stack, dm3_image(2 * RAMP, [(1.0, "nm")] * 2)]})
    Path("in.dm3").write_bytes(struct.pack(">3I", 3, len(tags) + 4, 1) + tags + bytes(8))
    picture = read("in.dm3", "0")
    assert picture.axes == axes and picture.voxel == pytest.approx({"X": 0.25, "Y": 0.5} | depth)
    assert np.array_equal(read("in.dm3", "1").pixels, 2 * RAMP)


def lif(name, *row_axes):
    """Writes RAMP once for each of Leica's numbers of an axis: 2 is Y, 3 is Z and 4 is time."""
    elements, blocks = "", b""
    for number, axis in enumerate(row_axes):
        label = f"MemBlock_{number}"
        elements += f"""<Element Name="scan{number}"><Data><Image><ImageDescription><Channels>
            <ChannelDescription DataType="0" ChannelTag="0" Resolution="16" BytesInc="0" BitInc="0"
             Min="0" Max="65535" Unit="" LUTName="Gray" IsLUTInverted="0"
             NameOfMeasuredQuantity=""/></Channels><Dimensions>
            <DimensionDescription DimID="1" NumberOfElements="24" Origin="0" Length="23e-6"
             Unit="m" BytesInc="2" BitInc="0"/>
            <DimensionDescription DimID="{axis}" NumberOfElements="16" Origin="0" Length="30e-6"
             Unit="m" BytesInc="48" BitInc="0"/></Dimensions></ImageDescription></Image></Data>
            <Memory Size="{RAMP.nbytes}" MemoryBlockID="{label}"/></Element>"""
        blocks += struct.pack("<IIBQBI", 0x70, 0, 0x2A, RAMP.nbytes, 0x2A, len(label))
        blocks += label.encode("utf-16-le") + (RAMP + number).tobytes()
    xml = f"""<LMSDataContainerHeader Version="2"><Element Name="all"><Children>{elements}
        </Children></Element></LMSDataContainerHeader>"""
    header = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml))
    Path(name).write_bytes(header + xml.encode("utf-16-le") + blocks)


def test_a_lif_scan_along_a_line_is_an_image_too(cli):
    lif("in.lif", 3, 4, 2)
    for number, voxel in enumerate([{"Y": 2, "X": 1}, {"X": 1}, {"Y": 2, "X": 1}]):
        picture = read("in.lif", str(number))
        assert picture.axes == "YX" and np.array_equal(picture.pixels, RAMP + number)
        assert picture.voxel == pytest.approx(voxel)
