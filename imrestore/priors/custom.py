"""A user's own denoiser."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from imrestore.errors import RestoreError
from imrestore.image.arrays import Array
from imrestore.noise.profile import NoiseProfile
from imrestore.priors.denoiser import Denoiser


@dataclass(frozen=True, kw_only=True)
class Custom(Denoiser):
    """`function` takes a channel-first image and the σ of white noise."""

    name = "custom"

    function: Callable[[Array, float], Any]

    def denoise(
        self, image: Array, profile: NoiseProfile, variance_map: Array | None, rough: bool
    ) -> Array:
        # It gets a copy, since it may work in place.
        result = self.function(image.copy(), profile.sigma)
        if not np.isfinite(result).all():
            raise RestoreError("the prior returned NaN or infinite values; check that function")
        return np.array(result, image.dtype, order="C")
