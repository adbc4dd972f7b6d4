"""Keeps the slow peers' quality scores between runs. Times are never kept.

Delete the folder after changing what a peer's function does with its settings.
"""

import hashlib
from importlib.metadata import version
from pathlib import Path

import numpy as np
from common import middle, shown_psnr

FOLDER = Path(__file__).parents[1] / "build" / "peer-scores"


def made_with(*packages):
    """Names the packages whose versions a peer's result depends on."""

    def mark(peer):
        peer.packages = packages
        return peer

    return mark


def digest(value):
    """An array is rounded first, so that the last bits of an FFT do not count."""
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.astype(np.float32).tobytes()).hexdigest()
    return value


def kept_psnr(peer, z, clean, *, side=None, **settings):
    """The dB of peer(z, **settings), over the middle square of `side` pixels or over all."""
    versions = [f"{name} {version(name)}" for name in peer.packages]
    described = [f"{name}={digest(value)}" for name, value in sorted(settings.items())]
    key = hashlib.sha256(repr((versions, described, side, z.shape)).encode())
    for image in (z, clean):
        key.update(np.asarray(image, float).tobytes())
    path = FOLDER / f"{peer.__name__}-{key.hexdigest()[:32]}"
    if not path.exists():
        side = side or max(clean.shape)
        score = shown_psnr(middle(peer(z, **settings), side), middle(clean, side))
        FOLDER.mkdir(parents=True, exist_ok=True)
        path.write_text(repr(score))
    return float(path.read_text())
