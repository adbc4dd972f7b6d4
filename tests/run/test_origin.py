"""What is known of each frame, and blurs by channel."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from imrestore.config import Limits, PerChannel, Settings
from imrestore.io.tables import read_described
from imrestore.run import configs
from imrestore.run.inputs import Inputs
from imrestore.run.memory import Budget
from imrestore.run.request import PIPE, Job, Request
from imrestore.run.stages import Stage

XML = """<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
<Instrument ID="I"><Objective ID="a" LensNA="0.3"/><Objective ID="b" LensNA="1.4" Immersion="Oil"/>
</Instrument><Image ID="Image:0"><ObjectiveSettings ID="b"/>
<Pixels ID="P" DimensionOrder="XYZCT" Type="uint8" SizeX="8" SizeY="6" SizeZ="5" SizeC="2" SizeT="1"
PhysicalSizeX="100" PhysicalSizeXUnit="nm" PhysicalSizeY="0.2" PhysicalSizeZ="0.5">
<Channel ID="C0" EmissionWavelength="461"/>
<Channel ID="C1" EmissionWavelength="0.52" EmissionWavelengthUnit="um"/>
<TiffData/></Pixels></Image></OME>"""


def origins(name, **options):
    request = Request("denoise", (Stage("denoise", Settings()),), **options)
    inputs = Inputs(request, Job(name, Path(name), PIPE), Budget(None))
    return [inputs.shots(number)[0].origin for number in range(len(inputs.frames))]


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_each_channel_has_its_optics(cli, name):
    tifffile.imwrite("a.tif", np.ones((10, 6, 8), "u1"), description=XML, metadata=None)
    if name == "a.zarr":
        assert cli("degrade", "a.tif", "-o", name, "--noise", "gaussian:0").status == 0
        Path("a.zarr/OME").mkdir()
        Path("a.zarr/OME/METADATA.ome.xml").write_text(XML)
    assert [origin[2:6] for origin in origins(name)] == [
        (channel, 2, (0.5, 0.2, 0.1), (1.4, wavelength, 1.515))
        for channel, wavelength in enumerate((461, 520))
    ]
    assert [(o.channel, o.voxel) for o in origins(name, slices=True)][4:6] == [
        (0, (0.2, 0.1)),
        (1, (0.2, 0.1)),
    ]
    assert origins(name, spacing=(3, 2, 1))[0].voxel == (3, 2, 1)


def test_a_psf_file_gives_its_axes_and_voxel(cli):
    described = {"axes": "CYX", "unit": "micron"}
    tifffile.imwrite(
        "k.tif", np.ones((2, 5, 5), "f"), imagej=True, resolution=(8, 4), metadata=described
    )
    table = read_described(Path("k.tif"), Limits())
    assert (table.values.shape, *table[1:]) == ((2, 5, 5), "CYX", {"Y": 0.25, "X": 0.125})


def test_several_blurs_are_a_list_and_numbers_are_one_psf(cli):
    Path("own").mkdir()
    Path("own/k.txt").write_text("1 2 1")
    Path("own/c.yaml").write_text("degradation: {blur: [k.txt, 'disk:2']}")
    blurs = configs.load("deblur", "own/c.yaml").degradation.blur
    assert isinstance(blurs, PerChannel) and blurs == ["own/k.txt", "disk:2"]
    for given, several in (
        ([[1, 2]] * 2, False),
        ([np.eye(3)] * 2, False),
        ([np.eye(3), np.eye(5)], True),
    ):
        blur = configs.load("deblur", options={"blur": given}).degradation.blur
        assert isinstance(blur, PerChannel) == several
