"""Upscaling, inpainting and CT with automatic settings, each beside its strongest peer."""

import numpy as np
from common import heading, kodak_crops, main, middle, psnr, row, set12, shown_psnr, with_noise
from PIL import Image, ImageDraw, ImageFont
from scanners import back_projection, best_filter, best_model, phantom
from skimage import restoration, transform

import imrestore

LEADS = ("mean lead", "least lead")


def leads(ours, peer):
    lead = np.subtract(ours, peer)
    return lead.mean(), lead.min()


def lanczos(small, factor):
    size = (factor * small.shape[1], factor * small.shape[0])
    planes = np.moveaxis(small, -1, 0).astype(np.float32)
    return np.dstack([Image.fromarray(plane).resize(size, Image.LANCZOS) for plane in planes])


def shrunk(image, factor):
    return transform.downscale_local_mean(image, (factor, factor, 1))


def back_projected(small, factor):
    """Lanczos interpolation, corrected until its block means are the input, as ours are."""
    x = lanczos(small, factor)
    for _ in range(5):
        x += lanczos(small - shrunk(x, factor), factor)
    return x


def upscale():
    heading("Upscaling Kodak by 2, over back-projection", *LEADS)
    pairs = [(shrunk(clean, 2), clean) for clean in kodak_crops(192)]
    ours = [shown_psnr(imrestore.upscale(z, 2, channel_axis=-1).image, x) for z, x in pairs]
    row(*leads(ours, [shown_psnr(back_projected(z, 2), x) for z, x in pairs]))


def text_mask(shape):
    canvas, font = Image.new("1", shape[::-1]), ImageFont.load_default(20)
    line = "Pack my box with five dozen liquor jugs. " * 3
    for i, top in enumerate(range(0, shape[0], 28)):
        ImageDraw.Draw(canvas).text((4, top), line[7 * i % 40 :], 1, font, stroke_width=0.6)
    return np.array(canvas.convert("L")) > 0


def inpaint():
    heading("Inpainting Set12 under text, over the biharmonic fill", *LEADS)
    holes = text_mask((256, 256))
    images = [middle(image, 256) for image in set12()]
    ours = [psnr(imrestore.inpaint(x * ~holes, holes).image, x) for x in images]
    row(*leads(ours, [psnr(restoration.inpaint_biharmonic(x * ~holes, holes), x) for x in images]))


def ct():
    heading("CT, dB", "`iradon`", "`svmbir`", "imrestore")
    clean = phantom(128)
    degrees = np.linspace(0, 180, 50, endpoint=False)
    scan = with_noise(transform.radon(clean, degrees), 0.3), degrees
    row(
        psnr(back_projection(*scan, best_filter(*scan, clean)), clean),
        best_model(*scan, clean)[2],
        psnr(imrestore.ct(*scan).image, clean),
    )


if __name__ == "__main__":
    main(__doc__, upscale, inpaint, ct)
