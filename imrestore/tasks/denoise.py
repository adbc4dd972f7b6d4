"""Denoising: the operator is the identity."""

from imrestore.errors import ConfigError
from imrestore.images.arrays import Array
from imrestore.operators import Identity
from imrestore.priors import Adaptive
from imrestore.priors.observation import Observation
from imrestore.restoration.task import Task


class Denoise(Task):
    name, direct, tileable = "denoise", True, True
    default_prior = Adaptive

    def observe(self, z: Array, dtype: type) -> Observation:
        z = z.astype(dtype, copy=False)
        return Observation(z, Identity(z.shape), z)

    def check_degradable(self) -> None:
        if not self.noise:
            raise ConfigError("there is no noise to add; give one, such as --noise gaussian:25/255")
        super().check_degradable()


TASK = Denoise
