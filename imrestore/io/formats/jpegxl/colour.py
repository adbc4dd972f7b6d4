"""The colour spaces that a JPEG XL header can describe, to and from ICC profiles."""

import struct
from typing import NamedTuple

import imagecodecs
import numpy as np

from imrestore.image.arrays import Array

Points = tuple[float, ...]  # chromaticities: x, y, x, y, ...

# The keys and the curves are the header's own codes.
WHITES = {1: (0.3127, 0.329), 10: (1 / 3, 1 / 3), 11: (0.314, 0.351)}  # D65, E and DCI
PRIMARIES = {
    1: (0.64, 0.33, 0.3, 0.6, 0.15, 0.06),  # sRGB
    9: (0.708, 0.292, 0.17, 0.797, 0.131, 0.046),  # BT.2100
    11: (0.68, 0.32, 0.265, 0.69, 0.15, 0.06),  # P3
}
BT709, LINEAR, SRGB, PQ, DCI, HLG = 1, 8, 13, 16, 17, 18


class Space(NamedTuple):
    """A colour space, by default sRGB. That of a grey picture has the default primaries."""

    white: Points = WHITES[1]
    primaries: Points = PRIMARIES[1]
    curve: int | None = SRGB  # None for a power law, whose exponent is `gamma`
    gamma: float = 1.0
    tone_mapping: int = 0  # the header's luminances, still packed, or 0 for the default ones

    @property
    def hdr(self) -> bool:
        return self.curve in (PQ, HLG) or bool(self.tone_mapping)


D50 = (0.3457, 0.3585)
COMMON = (
    Space(),
    Space(curve=LINEAR),
    Space(curve=None, gamma=2.2),
    Space(curve=None, gamma=1.8),
    Space(curve=BT709),
    Space(primaries=PRIMARIES[11]),  # Display P3
    Space(primaries=PRIMARIES[9], curve=BT709),  # BT.2020
    Space(primaries=PRIMARIES[9], curve=LINEAR),
    Space(WHITES[1], (0.64, 0.33, 0.21, 0.71, 0.15, 0.06), None, 563 / 256),  # Adobe RGB
    Space(D50, (0.7347, 0.2653, 0.1596, 0.8404, 0.0366, 0.0001), None, 1.8),  # ProPhoto RGB
)


def linear_light(values: Array, space: Space) -> Array:
    """Returns the values with the space's transfer curve undone. It must not be PQ or HLG."""
    v = np.abs(values)
    if space.curve == SRGB:
        light = np.where(v <= 0.04045, v / 12.92, ((v + 0.055) / 1.055) ** 2.4)
    elif space.curve == BT709:
        light = np.where(v < 0.081, v / 4.5, ((v + 0.099) / 1.099) ** (1 / 0.45))
    else:
        light = v ** (2.6 if space.curve == DCI else space.gamma)
    return np.copysign(light, values)


def profile_of(space: Space, grey: bool) -> bytes | None:
    """Returns an ICC profile, or None for sRGB, which needs none, and for the curves of HDR."""
    if space._replace(tone_mapping=0) == Space() or space.curve in (PQ, HLG):
        return None
    profile = _profile(space, grey)
    # A fixed date in place of today's, so that equal runs write equal files.
    return profile[:24] + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + profile[36:]


def space_of(profile: bytes, grey: bool) -> Space | None:
    """Returns the common space that shows colours as this ICC profile does, if there is one."""
    if profile[16:20] != (b"GRAY" if grey else b"RGB "):
        return None
    levels = np.linspace(0, 1, 17, dtype=np.float32)
    probes = levels[None] if grey else np.stack(np.meshgrid(levels, levels, levels), -1)
    probes = probes if grey else probes.reshape(1, -1, 3)
    kind, widest = "gray" if grey else "rgb", _profile(COMMON[-1], grey=False)

    def shown(profile: bytes) -> Array:
        return imagecodecs.cms_transform(
            probes, profile, widest, colorspace=kind, outcolorspace="rgb", intent=1
        )

    try:
        wanted = shown(profile)
    except imagecodecs.CmsError:
        return None
    alike = (s for s in COMMON if np.allclose(shown(_profile(s, grey)), wanted, 0, 1 / 255))
    return next(alike, None)


def _profile(space: Space, grey: bool) -> bytes:
    kind, table = "gray" if grey else "rgb", None
    if space.curve in (SRGB, BT709):
        table = np.rint(65535 * linear_light(np.linspace(0, 1, 1024), space)).astype(np.uint16)
    return imagecodecs.cms_profile(
        kind,
        whitepoint=space.white,
        primaries=space.primaries,
        transferfunction=table,
        gamma=None if table is not None else 2.6 if space.curve == DCI else space.gamma,
    )
