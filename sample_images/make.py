"""Writes the sample images, from the public-domain ones that scikit-image ships."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data, transform

import imrestore

HERE = Path(__file__).parent


def save(name, image):
    Image.fromarray(np.rint(255 * np.clip(image, 0, 1)).astype(np.uint8)).save(
        HERE / name, optimize=True
    )


camera = transform.downscale_local_mean(data.camera() / 255, 2)
cat = data.chelsea() / 255
crop = np.s_[30:254, 90:378]
save("camera.png", camera)
save("camera_noisy.png", imrestore.degrade(camera, noise="gaussian:25/255"))
save("camera_impulse.png", imrestore.degrade(camera, noise="impulse:0.3"))
save("camera_speckle.png", imrestore.degrade(camera, noise="rayleigh:0.15"))
save("camera_small.png", transform.downscale_local_mean(camera, 4))
save("cat.png", cat[crop])
save("cat_noisy.png", imrestore.degrade(cat[crop], noise="gaussian:25/255", channel_axis=-1))
save(
    "cat_shaken.png",
    imrestore.degrade(cat, "motion:15,30", noise="gaussian:0.01", channel_axis=-1)[crop],
)

# A hand's tremor: a curved path, along which the speed varies.
time = np.linspace(0, 1, 400)
rows, columns = 7 * np.sin(5 * time + 0.5), 20 * time**1.4 + 2 * np.sin(9 * time)
down, across = (
    np.exp(-((np.arange(-14, 15)[:, None] - (path - path.mean())) ** 2) / 0.6)
    for path in (rows, columns)
)
coffee, cup = data.coffee() / 255, np.s_[14:334, 110:462]
shaken = imrestore.degrade(coffee, down @ across.T, noise="gaussian:0.005", channel_axis=-1)
save("coffee_shaken.png", shaken[cup])

rng, marks = np.random.default_rng(0), Image.new("L", (4 * 288, 4 * 224))
pen = ImageDraw.Draw(marks)
for place in rng.uniform(0, marks.size, (40, 2)).tolist():
    pen.circle(place, rng.uniform(3, 11), 255)
pen.line((150, 0, 260, 400, 300, 896), 230, 6, "curve")
pen.arc((700, 500, 1000, 760), 20, 200, 255, 7)
cover = ndimage.gaussian_filter(np.asarray(marks.reduce(4)) / 255, 0.4)[..., None]
save("cat_dusty.png", cat[crop] + cover * (0.96 - cat[crop]))

brick, holes = data.brick()[:192, :192] / 255, Image.new("1", (192, 192))
ImageDraw.Draw(holes).rectangle((80, 80, 110, 110), 1)
ImageDraw.Draw(holes).line((10, 170, 70, 140, 180, 165), 1, 3)
save("brick.png", brick)
save("brick_mask.png", np.array(holes))
save("brick_torn.png", np.where(np.array(holes), 1, brick))

phantom = transform.resize(data.shepp_logan_phantom(), (128, 128))
sinogram = transform.radon(phantom, np.linspace(0, 180, 50, endpoint=False))
sinogram += 0.3 * np.random.default_rng(0).standard_normal(sinogram.shape)
kspace = imrestore.mri(phantom, simulate=True, noise="gaussian:0.01", max_iter=0).degraded
save("phantom.png", phantom)
np.save(HERE / "sinogram.npy", sinogram.astype(np.float32))
np.save(HERE / "kspace.npy", kspace.astype(np.complex64))
