import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from imrestore import networks
from imrestore.image.colour import YCBCR, mixed
from imrestore.image.tiles import cuts
from imrestore.networks.parts import LARGEST, in_parts


@pytest.mark.parametrize("length", [1, 47, 48, 49, 500])
def test_cuts_cover_an_axis_once(length):
    pieces, axis = cuts(length, 48, margin=5, multiple=8), np.arange(length)
    assert np.array_equal(np.concatenate([axis[c.read][c.inner] for c in pieces]), axis)
    assert all(c.start % 8 == 0 and c.stop - c.start <= 48 for c in pieces)
    assert len(pieces) == -(-length // 48)


@pytest.mark.parametrize("fixed", [None, (40, 64)])
def test_parts_give_the_result_of_the_whole(fixed):
    image = np.random.default_rng(0).random((2, 48, 2 * LARGEST))

    def blurred(part):
        return ndimage.uniform_filter(part, (1, 9, 9))

    def network(part):
        assert part.shape[1:] == fixed or (not fixed and part.shape[2] % 8 == 0)
        assert part.shape[2] <= LARGEST
        return blurred(part)

    np.testing.assert_allclose(in_parts(network, [image], 8, fixed), blurred(image))


def test_ycbcr_is_that_of_jpeg():
    rgb = np.random.default_rng(0).integers(256, size=(9, 7, 3), dtype=np.uint8)
    ours = mixed(YCBCR, rgb.transpose(2, 0, 1).astype(float)).transpose(1, 2, 0)
    ours[..., 1:] += 128
    np.testing.assert_allclose(ours, Image.fromarray(rgb).convert("YCbCr"), atol=1.1)


def test_only_the_last_part_gives_back_the_networks_memory(monkeypatch):
    kept = []
    monkeypatch.setattr(networks, "run_file", lambda path, inputs, keeps: kept.append(keeps))

    def network(part):
        networks.run("learned")
        return part

    image = np.zeros((1, 8, 2 * LARGEST))
    in_parts(network, [image], 8)
    with networks.keeping_memory():
        in_parts(network, [image], 8)
    assert kept == [True, True, False] + [True] * 3
