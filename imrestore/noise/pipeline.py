"""A simulated camera: what its processing makes of the noise on its sensor."""

from dataclasses import dataclass

import numpy as np

from imrestore.image.arrays import Array
from imrestore.image.colour import LUMA, mixed

GAMMA = 2.2
CROSS = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
SQUARE = np.outer([1, 2, 1], [1, 2, 1]) / 4


@dataclass(frozen=True)
class Pipeline:
    """The defaults are those of an ordinary camera at high ISO. Widths are σ in pixels."""

    read_noise: float = 0.01  # the light whose photon noise is as strong
    balance: tuple[float, float] = (2.0, 1.6)  # the gains of red and blue
    saturation: float = 1.5  # of the colour matrix
    gradient_share: float = 0.6  # of red's and blue's detail that demosaicing gives to green
    toe: float = 0.02  # the light below which the tone curve is straight
    colour_smoothing: float = 1.8
    colour_kept: float = 0.7
    smoothing: float = 0.3  # the share of the brightness's fine detail that is removed
    sharpening: float = 0.4

    def noise(self, clean: Array, rng: "np.random.Generator") -> Array:
        """For a (1 or 3, rows, columns) picture on [0, 1], at an arbitrary strength."""
        from scipy.ndimage import gaussian_filter as blurred

        light = np.broadcast_to(np.clip(np.nan_to_num(clean), 0, 1), (3, *clean.shape[1:]))
        light = light.astype(np.float32) ** GAMMA
        gains = np.array([self.balance[0], 1, self.balance[1]], np.float32)[:, None, None]
        raw = (light.mean(axis=0) + (light - light.mean(axis=0)) / self.saturation) / gains
        rows, columns = np.indices(clean.shape[1:])
        sites = rows % 2 + columns % 2 == np.arange(3)[:, None, None]
        variance = (raw * sites).sum(axis=0) + self.read_noise
        mosaic = np.sqrt(variance) * rng.standard_normal(variance.shape, np.float32)

        noise = gains * demosaiced(mosaic, sites, self.gradient_share)
        noise = noise.mean(axis=0) + self.saturation * (noise - noise.mean(axis=0))
        noise *= (light + self.toe) ** (1 / GAMMA - 1)  # the slope of the tone curve
        grey = mixed(LUMA, noise)[0]
        colour = blurred(noise - grey, (0, self.colour_smoothing, self.colour_smoothing))
        grey += self.smoothing * (blurred(grey, 0.9) - grey)
        grey += self.sharpening * (blurred(grey, 0.5) - blurred(grey, 1.5))
        return grey[None] if len(clean) == 1 else grey + self.colour_kept * colour


def demosaiced(mosaic: Array, sites: Array, gradient_share: float) -> Array:
    """Returns three colours from a Bayer mosaic. `sites` marks where each colour was measured."""
    from scipy.ndimage import correlate

    def spread(values: Array, taps: Array) -> Array:
        return correlate(values, taps, mode="mirror")

    neighbours = np.zeros((5, 5))
    neighbours[::2, ::2] = CROSS * [[1, 1, 1], [1, 0, 1], [1, 1, 1]]
    detail = ~sites[1] * (mosaic - spread(mosaic, neighbours))
    green = spread(mosaic * sites[1], CROSS) + gradient_share * detail
    red, blue = (green + spread((mosaic - green) * sites[c], SQUARE) for c in (0, 2))
    return np.stack([red, green, blue])
