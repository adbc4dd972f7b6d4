"""PNG, against a decoder that the product does not use."""

from pathlib import Path

import numpy as np
import png
import pytest
from specimens import UNCHANGED, displayed, noise, passed_through

QUICK = ("--model", "rof", "--lambda", 20, "--max-iter", 10)


@pytest.mark.slow
def test_pngsuite(cli, data_folder):
    folder = data_folder / "pngsuite"
    sources = sorted(folder.glob("*.png"))
    assert len(sources) > 150
    assert cli("denoise", *sources, "-o", "restored/", "--jobs", 1, *QUICK).status == 0
    ran = cli("denoise", *sources, "-o", "same/", "--jobs", 1, *UNCHANGED)
    assert (ran.status, ran.err) == (0, "")
    for source in sources:
        assert Path("restored", source.name).exists()
        same = Path("same", source.name)
        (before, depth), (after, new_depth) = displayed(source), displayed(same)
        assert np.allclose(before, after, atol=1e-9) and new_depth >= depth, source
        kinds = [{kind for kind, _ in png.Reader(filename=p).chunks()} for p in (source, same)]
        assert (
            kinds[0] & {b"gAMA", b"cHRM", b"tEXt", b"zTXt", b"iTXt", b"pHYs", b"eXIf"} <= kinds[1]
        )


def test_sixteen_bit_colour_keeps_its_low_bits(cli):
    pixels = noise((9, 11, 3), "u2")
    png.from_array(pixels.reshape(9, -1).tolist(), "RGB;16").save("in.png")
    Path("in.ppm").write_bytes(b"P6\n# a comment\n11 9\n65535\n" + pixels.astype(">u2").tobytes())
    for source in ("in.png", "in.ppm"):
        passed_through(cli, source, "out.png")
        assert np.array_equal((displayed("out.png")[0][..., :3] * 65535).round(), pixels)
    passed_through(cli, "in.png", "out.ppm")
    assert Path("out.ppm").read_bytes().endswith(pixels.astype(">u2").tobytes())
