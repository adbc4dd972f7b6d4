"""Laws of noise. Each function returns the noise for a clean image, before the last clipping."""

import numpy as np
from PIL import Image
from scipy import ndimage

from imrestore.noise.pipeline import SQUARE, Pipeline, demosaiced
from imrestore.operators.basis import opponent
from simulation.basics import between, blurred, resized


def white(clean, rng):
    noise = rng.standard_normal(clean.shape, "f")
    if (kind := rng.random()) < 0.03:
        noise[1:] = noise[0]
    elif kind < 0.08:
        noise *= np.exp(rng.normal(0, 0.3, (len(clean), 1, 1))).astype("f")
    return (
        between(rng, 0.002, 0.25) * noise if rng.random() < 0.4 else rng.uniform(0.015, 0.2) * noise
    )


def warm(clean, rng):
    """A long exposure, in which some pixels are far noisier than the rest."""
    noise = rng.standard_t(between(rng, 3, 12), clean.shape).astype("f")
    return between(rng, 0.01, 0.3) / noise.std() * noise


def photons(clean, rng):
    peak = between(rng, 0.03, rng.choice([30, 3000])) / max(float(clean.mean()), 1e-3)
    counts = rng.poisson(peak * clean).astype("f")
    if rng.random() < 0.45:  # a multiplier's pulses differ in height
        evenness = between(rng, 0.7, 8)
        counts = rng.gamma(evenness * counts, 1 / evenness)
    noise = counts / peak - clean
    if rng.random() < 0.5:  # the detector's own noise, and its slowness
        noise += between(rng, 0.02, 4) / peak * rng.standard_normal(clean.shape)
        noise = ndimage.gaussian_filter1d(noise, rng.uniform(0.1, 0.6), axis=2)
    return noise.astype("f")


def starlight(clean, rng):
    return rng.poisson(clean) - clean + between(rng, 0.1, 30) * rng.standard_normal(clean.shape)


def tone_curve(rng):
    """A function from light to stored values on [0, 1], and its inverse."""
    gamma = rng.uniform(1.9, 2.5) if rng.random() < 0.9 else rng.uniform(1, 2)
    toe, bend = between(rng, 1e-4, 0.02), rng.choice([0, rng.uniform(0, 0.9)])
    knots = np.linspace(0, 1, 256)
    light = (knots * ((1 + toe) ** (1 / gamma) - toe ** (1 / gamma)) + toe ** (1 / gamma)) ** gamma

    def contrast(v):
        return v + bend * v * (1 - v) * (2 * v - 1)

    def stored(light):
        low, high = toe ** (1 / gamma), (1 + toe) ** (1 / gamma)
        return contrast(((light.clip(0, 1) + toe) ** (1 / gamma) - low) / (high - low))

    return stored, lambda image: np.interp(image, contrast(knots), light - toe).astype("f")


def interpolated(mosaic, sites, rng):
    """Three colours from a Bayer mosaic, by a random one of the usual methods."""

    def filtered(plane, taps, axis):
        return ndimage.correlate1d(plane, np.array(taps, "f"), axis, mode="mirror")

    if rng.random() < 0.5:
        green = demosaiced(mosaic, sites, rng.uniform(0, 1))[1]
    else:  # along the calmer direction, as Hamilton and Adams do
        curves = [filtered(mosaic, [-1, 0, 2, 0, -1], axis) for axis in (0, 1)]
        steps = [abs(filtered(mosaic, [-1, 0, 1], k)) + abs(curves[k]) for k in (0, 1)]
        steps = blurred(np.array(steps), rng.choice([0, rng.uniform(0.5, 2)]))
        guesses = [filtered(mosaic, [0.5, 0, 0.5], k) + curves[k] / 4 for k in (0, 1)]
        green = np.where(sites[1], mosaic, np.where(steps[0] < steps[1], *guesses))
    # Red and blue take over all of green's detail, or a share as in Malvar's filters.
    shared = min(rng.uniform(0.3, 1.4), 1) * green
    red, blue = (
        shared + ndimage.correlate((mosaic - shared) * sites[c], SQUARE, mode="mirror")
        for c in (0, 2)
    )
    return np.stack([red, green, blue])


def phone(clean, rng, photons=(3e-4, 0.08)):
    """A small sensor's noise, developed with no denoising. It may be stronger than the light."""
    stored, linear = tone_curve(rng)
    light = linear(np.broadcast_to(clean, (3, *clean.shape[1:])))
    gains = np.array([rng.uniform(1, 2.5), 1, rng.uniform(1, 2.8)], "f")[:, None, None]
    leaks = rng.uniform(0.05, 1.4) * np.array([[0, 0.6, 0.15], [0.25, 0, 0.25], [0.08, 0.7, 0]])
    leaks *= rng.uniform(0.1, 1.6, (3, 3))
    matrix = (np.diag(1 + leaks.sum(axis=1)) - leaks).astype("f")
    rows, columns = np.indices(clean.shape[1:]) + rng.integers(2, size=(2, 1, 1))
    sites = rows % 2 + columns % 2 == np.arange(3)[:, None, None]
    raw = (np.tensordot(np.linalg.inv(matrix), light, 1) / gains * sites).sum(axis=0).clip(0)
    photon = between(rng, *photons)  # the signal of one
    noise = np.sqrt(photon * raw + (photon * between(rng, 0.3, 4)) ** 2)
    noise *= rng.standard_normal(raw.shape, "f")
    if rng.random() < 0.3:  # the sensor's rows and its neighbouring cells are not independent
        noise += rng.uniform(0, 0.08) * noise.std() * rng.standard_normal((len(raw), 1), "f")
        noise = blurred(noise[None], rng.uniform(0.2, 0.5))[0]
    if rng.random() < 0.7:  # what is below the black level is cut off
        noise = np.maximum(noise, -raw)
    noise = np.tensordot(matrix, interpolated(noise * (gains * sites).sum(axis=0), sites, rng), 1)
    if rng.random() < 0.5:  # a developer's own saturation and softness
        noise = np.tensordot(opponent(3), noise, 1)
        noise = [
            blurred(c[None], rng.uniform(0.2, 0.6))[0] * between(rng, 0.65, 1.4) for c in noise
        ]
        noise = np.tensordot(opponent(3).T, noise, 1)
    z = stored(light + noise) - stored(light)
    return (z.mean(axis=0, keepdims=True) if len(clean) == 1 else z).astype("f")


def developed(clean, rng):
    """Noise of any width and colour, in the light before a tone curve."""
    stored, linear = tone_curve(rng)
    light, noise = (
        linear(clean),
        blurred(rng.standard_normal(clean.shape, "f"), rng.uniform(0, 1.3)),
    )
    noise += rng.choice([0, 3, 3]) * rng.uniform(0, 1) ** 2 * noise.mean(axis=0)
    noise += rng.uniform(0, 0.5) * noise[1:2] if len(noise) == 3 else 0
    if len(noise) == 3 and rng.random() < 0.4:  # neighbouring colours share it
        noise = ndimage.gaussian_filter1d(noise, rng.uniform(0.3, 1), axis=0)
    deviation = between(rng, 0.008, 0.15) * np.sqrt(light + between(rng, 1e-3, 0.1))
    return (stored(light + deviation / noise.std() * noise) - stored(light)).astype("f")


def camera(clean, rng):
    """What a camera's own processing leaves of its noise."""
    noise = Pipeline(
        read_noise=between(rng, 1e-3, 0.1),
        balance=(rng.uniform(1.2, 2.4), rng.uniform(1.3, 2.8)),
        saturation=rng.uniform(1, 1.9),
        gradient_share=rng.uniform(0, 1),
        toe=between(rng, 0.005, 0.15),
        colour_smoothing=between(rng, 0.4, 4) if rng.random() < 0.4 else rng.uniform(1.2, 3),
        colour_kept=rng.uniform(0.25, 1),
        smoothing=rng.uniform(0, 1) ** 0.7,
        sharpening=rng.uniform(0, 1) ** 2,
    ).noise(clean, rng)
    if rng.random() < 0.5:  # wide mottle
        noise += rng.uniform(0, 1.5) * blurred(noise, between(rng, 1.5, 4))
    noise *= (sigma := between(rng, 0.005, rng.choice([0.025, 0.08]))) / noise.std()
    if rng.random() < 0.65:  # the camera's own denoising, which spares edges and strong specks
        fine = noise - blurred(noise, width := between(rng, 0.8, 2.5))
        detail = fine + clean - blurred(clean, width)
        energy = blurred((detail**2).mean(axis=0, keepdims=True), rng.uniform(0.5, 2))
        calm = 1 / (1 + energy / (between(rng, 0.6, 2.5) * fine.std()) ** 2)
        noise -= rng.uniform(0.3, 0.9) * calm * (fine + rng.uniform(0, 0.6) * (noise - fine))
    return (sigma / noise.std() * noise).astype("f")


def processed(clean, rng):
    """A whole camera: a raw sensor's noise, denoising at each scale, and sharpening.

    The denoiser shrinks each band of brightness and colour where it is calm, so the noise stays
    near edges, and its strongest specks stay everywhere.
    """
    colour = np.broadcast_to(clean, (3, *clean.shape[1:]))
    noise = np.tensordot(opponent(3), phone(colour, rng, photons=(5e-5, 6e-3)), 1)
    scene = np.tensordot(opponent(3), colour, 1)
    left = np.zeros_like(noise)
    removal = np.array([rng.uniform(0.1, 1) ** 0.5, *[rng.uniform(0.7, 1)] * 2], "f")
    fading = np.array([rng.uniform(0.2, 0.95), *[rng.uniform(0.6, 1)] * 2], "f")
    threshold, sharpening = between(rng, 1, 4), rng.uniform(0, 1.2) ** 2
    for width in (0.8, 1.5, 3):
        smooth = blurred(noise, width)
        band = noise - smooth
        detail = band + scene - (scene := blurred(scene, width))
        usual = (band**2).mean(axis=(1, 2), keepdims=True) * threshold**2 + 1e-20
        calm = usual / (usual + blurred(detail**2, 0.8))
        left += band * (1 - removal[:, None, None] * calm**0.5)
        noise, removal = smooth, removal * fading
    left += noise * (1 - removal[:, None, None] * rng.random())
    left += rng.choice([0, rng.uniform(0, 2)]) * blurred(left, between(rng, 2, 6))  # mottle
    left[:1] += sharpening * (blurred(left[:1], 0.4) - blurred(left[:1], rng.uniform(0.9, 1.8)))
    left = np.tensordot(opponent(3).T, left, 1)
    left *= np.clip(left.std(), 0.004, 0.06) / (left.std() + 1e-20)
    return (left.mean(axis=0, keepdims=True) if len(clean) == 1 else left).astype("f")


def grain(clean, rng):
    """Of film, or any noise that has been enlarged."""
    side, noise = clean.shape[-1], rng.standard_normal(clean.shape, "f")
    if rng.random() < 0.5:
        noise = blurred(noise, between(rng, 0.4, 2))
    else:
        small = int(side / between(rng, 1.2, 4)) + 1
        noise = resized(noise[:, :small, :small], side, rng.choice([Image.BILINEAR, Image.BICUBIC]))
    noise = noise[:1] + rng.choice([0, 1, 1, rng.random()]) * (noise - noise[:1])
    if rng.random() < 0.5:
        noise *= (clean + 0.05) ** rng.uniform(0, 0.6) * (1.1 - clean) ** rng.uniform(0, 0.4)
    return between(rng, 0.008, 0.1) / noise.std() * noise


def printed(clean, rng):
    """Grain on a print of high contrast, whose highlights and shadows hide it."""
    noise = grain(clean, rng)
    if rng.random() < 0.6:  # a scanner sharpens it
        noise -= rng.uniform(0.3, 0.95) * blurred(noise, between(rng, 0.8, 2.5))
    shadows = between(rng, 0.005, 1) * (1 - clean)  # which have the scanner's noise too
    noise *= (4 * clean * (1 - clean) + shadows + between(rng, 0.005, 0.1)) ** rng.uniform(0.5, 1.2)
    return between(rng, 0.015, 0.08) / noise.std() * noise
