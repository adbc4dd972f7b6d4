"""A user's network, from an ONNX file. docs/networks.md says which inputs it may have."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from imrestore import networks
from imrestore.errors import ConfigError, RestoreError
from imrestore.image.arrays import Array
from imrestore.networks.parts import LARGEST, in_parts
from imrestore.noise.profile import NoiseProfile
from imrestore.priors.denoiser import PlaneDenoiser

TYPES = {"tensor(float)": "f", "tensor(double)": "d", "tensor(float16)": "e"}
MULTIPLE = 32  # of which the sides are, for a network that halves them up to five times
USUAL_SIGMA = 25 / 255  # that of a network which is not told one
GREY = 0.36  # of the image that a network is first tried on
WANTED = (
    "export one that takes a float image of 1xCxHxW on [0, 1] with 1 or 3 colours, and perhaps "
    "sigma as a further channel or input"
)


@dataclass(frozen=True, kw_only=True)
class Exported(PlaneDenoiser):
    name = "custom"
    reach = 64
    period = MULTIPLE

    path: Path
    black: float = 0.0  # the values that the network sees as 0 and 1
    white: float = 1.0

    def __post_init__(self) -> None:
        _opened(self.path)

    def measured(self, values: Array) -> Self:
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        ordinary = low > -1 and 0.1 < high < 2
        return self if ordinary or low == high else replace(self, black=low, white=high)

    def plane(
        self, z: Array, profile: NoiseProfile, variance_map: Array | None, rough: bool
    ) -> Array:
        network = _opened(self.path)
        if len(z) not in (1, network.colours):
            return np.concatenate([self.plane(c[None], profile, variance_map, rough) for c in z])
        black = self.black
        span = self.white - self.black
        if rough and not network.takes_sigma:  # plug-and-play sets its strength by the contrast
            span = profile.sigma / USUAL_SIGMA
            black = (self.black + self.white - span) / 2
        image = np.broadcast_to((z - black) / span, (network.colours, *z.shape[1:]))
        sigmas = np.full(z.shape[1:], profile.sigma / span) * (
            1 if variance_map is None else variance_map**0.5
        )
        parts = np.concatenate([image, sigmas[None]])
        x = in_parts(network, [parts], 1 if network.size else MULTIPLE, network.size)
        if not np.isfinite(x).all():
            raise RestoreError(f"{self.path} returned NaN or infinite values; check that network")
        return black + span * (x if len(x) == len(z) else x.mean(axis=0)[None]).astype(z.dtype)

    def workspace(self, pixels: int) -> int:
        return 1500 * min(pixels, LARGEST**2)  # a few layers of 64 channels


def _opened(path: Path) -> "_Network":
    try:
        return _network(path, path.stat().st_mtime_ns)
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}; check the path of the network") from None


class _Network:
    """Denoises (channel, row, column), whose last channel is σ."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._gives_noise = False
        try:
            inputs = networks.session(path).get_inputs()
        except Exception as error:  # ONNX Runtime's errors share no other base
            raise ConfigError(
                f"{path}: ONNX Runtime cannot load it ({_cause(error)}); export it again as ONNX"
            ) from None
        if not 1 <= len(inputs) <= 2 or any(each.type not in TYPES for each in inputs):
            raise self._unsuitable(
                f"it takes {', '.join(each.type for each in inputs) or 'nothing'}"
            )
        self._image, *self._sigma = sorted(inputs, key=_unlike_an_image)
        shape = [n if isinstance(n, int) and n > 0 else None for n in self._image.shape]
        if len(shape) != 4 or shape[0] not in (None, 1):
            raise self._unsuitable(f"it takes the shape {self._image.shape}")
        self._channels_last = (shape[1] or 5) > 4 >= (shape[3] or 5)
        channels, *size = [shape[3], *shape[1:3]] if self._channels_last else shape[1:]
        self.size = tuple(n or 256 for n in size) if any(size) else None
        for count in () if channels else (1, 3, 4, 2):
            with suppress(ConfigError):  # the number has only a name, and trying tells it
                self._probe(count)
                return
        self._probe(channels or 1)

    def _probe(self, channels: int) -> None:
        """Runs it with so many channels, to learn whether it gives the image or the noise."""
        if channels > 4 or (self._sigma and channels % 2 == 0):
            raise self._unsuitable(f"it takes {channels} channels")
        self._channels = channels
        self.colours = 1 if channels < 3 else 3
        self._gives_noise = False
        self.takes_sigma = bool(self._sigma) or channels > self.colours
        grey = np.random.default_rng(0).normal(GREY, 0.05, (4, *(self.size or (64, 64))))
        grey[-1] = 0.05
        mean = float(self(grey[-1 - self.colours :]).mean())
        self._gives_noise = abs(mean) < GREY / 3
        if not (self._gives_noise or abs(mean - GREY) < GREY / 3):
            raise self._unsuitable(f"it turns a noisy grey of {GREY} into {mean:.3g}")

    def _unsuitable(self, cause: str) -> ConfigError:
        return ConfigError(f"{self._path}: {cause}; {WANTED}")

    def __call__(self, part: Array) -> Array:
        order = (0, 2, 3, 1) if self._channels_last else (0, 1, 2, 3)
        feed = [(self._image, part[None, : self._channels].transpose(order))]
        for sigma in self._sigma:
            one = np.full([1] * len(sigma.shape), np.mean(part[-1] ** 2) ** 0.5)
            is_map = len(sigma.shape) == 4 and sigma.shape[2] != 1
            feed.append((sigma, part[None, -1:].transpose(order) if is_map else one))
        named = {each.name: np.array(v, TYPES[each.type], order="C") for each, v in feed}
        try:
            x = np.asarray(networks.run_file(self._path, named)[0])
        except Exception as error:
            raise self._unsuitable(f"it fails to run ({_cause(error)})") from None
        image = part[: self.colours]
        if x.shape != image[None].transpose(order).shape or x.dtype.kind != "f":
            raise self._unsuitable(f"it gives {list(x.shape)} for {list(feed[0][1].shape)}")
        x = x.transpose(np.argsort(order))[0]
        return image - x if self._gives_noise else x


@lru_cache(4)
def _network(path: Path, version: int) -> _Network:
    return _Network(path)


def _unlike_an_image(given: Any) -> tuple[int, int]:
    """A sort key that puts the network's image input before its σ input."""
    return -len(given.shape), sum(n == 1 for n in given.shape[1:])


def _cause(error: Exception) -> str:
    words = str(error).rpartition("failed:")[2].rpartition(" : ")[2].split()
    return " ".join(words)[:70].rstrip(".")
