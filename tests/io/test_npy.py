"""NumPy's arrays."""

import pickle
from pathlib import Path

import numpy as np
from specimens import noise

import imrestore


def test_a_volume_with_a_3d_psf_file(cli):
    stack, psf = noise((5, 10, 12), "f4"), np.arange(1.0, 28).reshape(3, 3, 3)
    np.save("in.npy", stack)
    np.save("psf.npy", psf)
    assert "taken as a volume" in cli("deblur", "in.npy", "--blur", "psf.npy", "--lambda", 1).err
    assert np.array_equal(np.load("in.restored.npy"), imrestore.deblur(stack, psf, lam=1).image)


def test_nan_pixels_are_counted(cli):
    np.save("in.npy", np.where(np.eye(9), np.nan, 0.5))
    assert "9 NaN" in cli("denoise", "in.npy").err
    assert np.allclose(np.load("in.restored.npy"), np.load("in.npy"), equal_nan=True)


def test_nothing_is_unpickled(cli):
    class Trap:
        def __reduce__(self):
            return Path.touch, (Path("sprung"),)

    np.save("objects.npy", np.array([Trap()]))
    Path("pickle.npy").write_bytes(pickle.dumps(Trap()))
    cli("denoise", "objects.npy").fails(1, "not numbers")
    cli("denoise", "pickle.npy").fails(1, "not an image")
    assert not Path("sprung").exists()
