"""A real sensor's noise, whose level depends on the brightness, and whose spectrum is not flat."""

from typing import Self

import numpy as np

from imrestore.image.arrays import Array
from imrestore.noise.gaussian import Gaussian
from imrestore.noise.pipeline import Pipeline
from imrestore.noise.profile import NoiseProfile


class Camera(Gaussian):
    """The level is the standard deviation over the whole picture."""

    kind = "camera"

    @classmethod
    def of(cls, profile: NoiseProfile) -> Self:
        return cls(profile.deviation, profile.sigma, profile=profile)

    def added_to(self, image: Array, rng: "np.random.Generator") -> Array:
        assert self.level is not None
        noise = np.zeros(image.shape)
        for plane in np.ndindex(image.shape[1:-2]):
            for colours in [slice(None)] if len(image) == 3 else np.arange(len(image))[:, None]:
                noise[colours, *plane] = Pipeline().noise(image[colours, *plane], rng)
        return image + self.level / (np.sqrt(np.mean(noise**2)) or 1) * noise
