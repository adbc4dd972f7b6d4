"""What a caller in Python passes, and is told."""

import numpy as np
import pytest

import imrestore
from imrestore.run.python.keywords import in_keywords


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lam": 0}, "^lam cannot be 0"),
        ({"max_iter": 1.5}, "^max_iter cannot be 1.5"),
        ({"model": "roff"}, "^unknown model 'roff'"),
        ({"set": {"stop.tol": -1}}, "^stop.tol cannot be -1"),
        ({"threads": 10**10}, "^threads must"),
        ({"simulate": True}, 'such as noise="gaussian:25/255"$'),
    ],
)
def test_errors_name_the_keyword(options, words):
    with pytest.raises(imrestore.RestoreError, match=words):
        imrestore.denoise(np.eye(9), **options)


def test_warnings_name_the_keyword(rng):
    words = "at max_iter=1 before reaching tol=0.0001, .* raise max_iter$"
    with pytest.warns(imrestore.RestoreWarning, match=words):
        imrestore.denoise(rng.random((9, 9)), model="rof", lam=1, max_iter=1)
    assert (
        in_keywords("raise --set limits.pixels=N, or give --blur; use --solver auto")
        == 'raise set={"limits.pixels": N}, or give blur; use solver="auto"'
    )


def awkward(array):
    """Unaligned and read-only, as it comes out of a message or a file's header."""
    moved = np.frombuffer(b"x" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)
    assert not (moved.flags.aligned or moved.flags.writeable)
    return moved


def frozen(array):
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


@pytest.mark.filterwarnings("ignore::imrestore.RestoreWarning")
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    "call",
    [
        lambda a, u: imrestore.denoise(a(u), reference=a(u), max_iter=3),
        lambda a, u: imrestore.denoise(a(u), prior="tv", lam=9, max_iter=3),
        lambda a, u: imrestore.deblur(a(u), a(u[:3, :3]), max_iter=3),
        lambda a, u: imrestore.deblur(u, "box:2", prior=lambda x, _: a(x), max_iter=2),
        lambda a, u: imrestore.upscale(a(u), prior="tv", max_iter=3),
        lambda a, u: imrestore.inpaint(a(u), a(np.eye(24)), max_iter=1),
        lambda a, u: imrestore.ct(a(u), a(np.arange(24) * 7.5), max_iter=3, lam=9),
        lambda a, u: imrestore.mri(a(u[None] * (1 + 1j)), a(u[None] + 1j), max_iter=3),
    ],
)
def test_unaligned_and_read_only_arrays(call, dtype, rng):
    u = rng.random((24, 24), dtype)
    expected = call(np.copy, u).image
    for kind in (awkward, frozen):
        assert np.allclose(call(kind, u).image, expected, atol=1e-5)
