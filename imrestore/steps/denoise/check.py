"""Checks a denoised picture, and falls back towards the input where more than noise has gone."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from imrestore import networks, threads
from imrestore.image.arrays import Array
from imrestore.image.tiles import Cut, strips
from imrestore.noise.profile import NoiseProfile
from imrestore.noise.residual import AROUND, BLOCK, is_noise_left, residual_features
from imrestore.steps.plan import Plan, Restored, Tile


@dataclass(frozen=True, kw_only=True, eq=False)
class Check(Plan):
    name: str = "check"
    action: str = "gave back detail that had gone with the noise"
    warning: str = (
        "detail would have gone with the noise in {share:.0%} of the picture, so that part keeps "
        "more of its noise; to insist, give --strength 1.1"
    )
    margin: tuple[int, ...] = ((AROUND + 2) * BLOCK,)
    period: int = BLOCK
    profile: NoiseProfile
    learned: bool
    limits: tuple[float, float] | None
    weight: float = 1  # of its verdict, against that of the noise's estimate

    def strengthened(self, factor: float) -> Plan:
        """Whoever asks for more smoothing insists."""
        return self if factor <= 1 else Plan(name=self.name, shape=self.shape)

    def run(self, tile: Tile) -> Restored:
        assert tile.original is not None
        z, x, removed = tile.original, tile.pixels, tile.removed
        shares: Array = np.zeros(x.shape[1:], x.dtype)

        def judge(plane: Any, strip: Cut) -> None:
            found = self._shares([a[:, *plane, strip.read] for a in (z, x, removed)])
            if found is not None:
                shares[*plane, strip.own] = found[strip.inner]

        cuts = strips(x.shape[-2], x.shape[-1], self.margin[0], BLOCK)
        list(threads.starmap(judge, itertools.product(np.ndindex(x.shape[1:-2]), cuts)))
        if not shares.any():
            return Restored(x, pixels=0)
        image = (x + self.weight * shares * removed).clip(*self.limits or (None, None))
        return Restored(image, pixels=tile.count(shares[None] > 0.5))

    def _shares(self, planes: list[Array]) -> Array | None:
        size = planes[0].shape[1:]
        if any(rims := [-n % BLOCK for n in size]):
            planes = [np.pad(a, [(0, 0), (0, rims[0]), (0, rims[1])], "edge") for a in planes]
        if (profile := self.profile).is_grey:
            profile = profile.of_grey()
            planes = [a.mean(axis=0, keepdims=True) for a in planes]
        z, x, removed = planes
        features = residual_features(z, x, removed, profile, self.learned)
        shares = networks.run("check", features=features)[0][..., 0].clip(0, 1)
        shares *= ~is_noise_left(features)
        shares = np.nan_to_num(shares)  # where values are so extreme that their squares overflow
        if not shares.any():
            return None
        for n in size:  # from the middles of the blocks to the pixels
            places = ((np.arange(n) + 0.5) / BLOCK - 0.5).clip(0, len(shares) - 1)
            before, part = places.astype(int), (places % 1).astype("f")[:, None]
            shares = ((1 - part) * shares[before] + part * shares[np.ceil(places).astype(int)]).T
        return shares
