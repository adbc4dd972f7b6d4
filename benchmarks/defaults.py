"""Runs with no options, beside peers that are tuned against the truth.

Times are CPU seconds on one thread. The ratio is the peer's time over ours.
"""

from functools import partial

import numpy as np
from blurring import named, photographed
from common import eight_bit, heading, kodak, main, race, row, shown_psnr, tune, with_noise
from deconvolvers import best_stop, lucy, lucy_steps
from denoisers import nl_means
from kept import kept_psnr
from scanners import SHAPES, back_projection, best_filter, best_model, model_based, phantom
from skimage import transform

import imrestore


def compare(title, clean, ours, peers):
    """Each of our runs beside each peer. Both map a name to a function."""
    runs = race([*ours.values(), *peers.values()], rounds=2)
    results = {
        name: (seconds, shown_psnr(x, clean))
        for name, (x, seconds) in zip([*ours, *peers], runs, strict=True)
    }
    heading(title, "run", "our seconds", "our dB", "peer", "its seconds", "its dB", "ratio")
    for run in ours:
        for peer in peers:
            row(run, *results[run], peer, *results[peer], results[peer][0] / results[run][0])


def scene(side):
    rows = [np.hstack([kodak(left), kodak(right)]) for left, right in ((23, 5), (15, 20))]
    return np.vstack(rows)[-500 - side // 2 :, -500 - side // 2 :][:side, :side]


def deblur():
    clean, blur = scene(592), "disk:7.5"
    psf = named(blur).astype(np.float32)
    z = photographed(scene(640), psf, np.random.default_rng(0), 0.01, None)[24:-24, 24:-24]

    green_score = partial(shown_psnr, clean=clean[..., 1])
    _, steps = best_stop(lucy_steps(z[..., 1], psf, psf.shape), green_score)

    def peer():
        return np.dstack([lucy(z[..., c], psf, psf.shape, steps) for c in range(3)])

    compare(
        "0.35 colour megapixels, a disk of radius 7.5",
        clean,
        {"`deblur`": lambda: imrestore.deblur(z, blur, channel_axis=-1, threads=1).image},
        {f"Richardson-Lucy, {steps} steps": peer},
    )


def denoise():
    clean = scene(1000)
    z = eight_bit(with_noise(clean, 25 / 255))
    # Nine squares from all over the picture stand for it in the tuning.
    kept = np.arange(1000) % 333 > 236
    sample = [image[kept][:, kept] for image in (z, clean)]
    variants = [{"patch": patch, "lab": lab} for patch in (3, 5, 7) for lab in (0, 1, 2)]
    variant, sigma, _ = tune(
        lambda variant, sigma: kept_psnr(nl_means, *sample, sigma=round(sigma, 4), **variant),
        variants,
        0.06,
    )

    def ours(config):
        return imrestore.denoise(z, config=config, channel_axis=-1, threads=1).image

    peer = partial(nl_means, z, sigma, **variant)
    compare(
        "A colour megapixel, sigma 25",
        clean,
        {"`denoise`": partial(ours, None), "`denoise --config best`": partial(ours, "best")},
        {f"non-local means, h {255 * sigma:.0f}, {variant}": peer},
    )


def ct():
    clean, degrees = phantom(256), np.arange(180.0)
    scan = with_noise(transform.radon(clean, degrees), 1), degrees
    name = best_filter(*scan, clean)
    peers = {f"`iradon`, {name} filter": partial(back_projection, *scan, name)}

    def ours():
        return imrestore.ct(*scan, threads=1).image

    bar = shown_psnr(ours(), clean)
    for shape in SHAPES:
        _, roughness, score = best_model(*scan, clean, [shape])
        title = f"`svmbir`, {shape or 'its default prior'}"
        peer = peers[title] = partial(model_based, *scan, shape, roughness)
        if score > bar:  # so it is also timed at our accuracy
            stopped = (partial(peer, max_iterations=n) for n in range(1, 101))
            enough = next(run for run in stopped if shown_psnr(run(), clean) >= bar)
            peers[f"{title}, stopped at our dB"] = enough
    compare("256×256 from 180 angles", clean, {"`ct`": ours}, peers)


if __name__ == "__main__":
    main(__doc__, deblur, denoise, ct)
