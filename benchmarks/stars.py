"""The figures for `deblur --blur stars` in docs/quality.md, on simulated fields."""

import numpy as np
from common import heading, main, row
from scipy import ndimage

import imrestore

NOISE = 10.0  # of the sky, in photons
FIELDS = {
    "Gaussian": {"beta": 100},
    "Moffat": {},
    "wide wings": {"beta": 2.2, "width": 4.5},
    "undersampled": {"width": 1.8},
    "elongated": {"stretch": 1.7},
    "crowded": {"count": 400},
    "saturated": {"ceiling": 6000},
    "sky gradient": {"slope": 20},
    "hot pixels": {"hot": 150},
    "width varies by 20%": {"drift": 0.2},
    "beads in a volume": {"size": (40, 96, 96), "count": 14, "beta": 6, "stretch": 1.5},
}


def field(
    rng,
    size=(256, 256),
    count=50,
    width=3.5,
    beta=3,
    stretch=1,
    ceiling=np.inf,
    slope=0,
    hot=0,
    drift=0,
):
    """The picture, its sky, and its stars' places and fluxes. Stars have Moffat's profile."""
    grid = np.indices(size).T
    sky = NOISE**2 + slope * (grid[..., 0] + grid[..., 1] / 2).T / 10
    places = rng.uniform(4, np.subtract(size, 5), (count, len(size)))
    fluxes = 10 ** (2 + len(size) / 2 + 2.5 * rng.random(count) ** 2)
    light = np.zeros(size)
    for place, flux in zip(places, fluxes, strict=True):
        offsets = (grid - place).astype("f")
        offsets[..., 0] = (offsets[..., 0] + (stretch - 1) * offsets[..., 1] / 2) / stretch
        own = width * (1 + drift * (place[-1] / size[-1] - 0.5))
        squares = (offsets**2).sum(axis=-1).T * 4 * (2 ** (1 / beta) - 1) / own**2
        light += flux * (profile := (1 + squares) ** -beta) / profile.sum()
    picture = rng.poisson(sky + light).astype(float)
    picture.flat[rng.integers(picture.size, size=hot)] += rng.uniform(200, 20000, hot)
    return picture.clip(max=ceiling), sky, places, fluxes


def scores(result, picture, sky, places, fluxes, width):
    """For each bright star with no close neighbour: its flux over the truth, its darkest ring in
    deviations of the sky, and its peak over the input's.
    """
    grid = np.indices(picture.shape).T
    for place, flux in zip(places, fluxes, strict=True):
        apart = np.linalg.norm(places - place, axis=1)
        rivals = fluxes[apart < 3 * width].sum() - flux
        inside = np.minimum(place, picture.shape - place).min() > 2 * width
        if flux < 10 ** (3 + len(place) / 2) or rivals > 0.01 * flux or not inside:
            continue
        distance = np.linalg.norm(grid - place, axis=-1).T
        core = distance < 2 * width
        rings = ndimage.mean(
            (result - sky) / sky**0.5, distance.astype(int), range(2, int(4 * width))
        )
        peaks = [(image - sky)[distance < 2].max() for image in (result, picture)]
        yield (result - sky)[core].sum() / flux, rings.min(), peaks[0] / peaks[1]


def simulated():
    columns = ("stars", "flux kept", "least", "most", "darkest ring", "peaks rise by")
    heading("Simulated fields", "field", *columns)
    for name, kind in FIELDS.items():
        picture, *truth = field(np.random.default_rng(0), **kind)
        result = imrestore.deblur(picture, "stars").image
        kept, rings, peaks = np.transpose(
            list(scores(result, picture, *truth, kind.get("width", 3.5)))
        )
        row(name, len(kept), np.median(kept), kept.min(), kept.max(), rings.min(), np.median(peaks))


if __name__ == "__main__":
    main(__doc__, simulated)
