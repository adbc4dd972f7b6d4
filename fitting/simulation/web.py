"""Pictures that were compressed, and then cropped, resized, shot from a screen or saved again."""

import io

import numpy as np
from PIL import Image

from simulation.album import grain, greyed
from simulation.basics import as_picture, between, one_of
from simulation.scenes import woven

SIDE = 144
FILTERS = [Image.BICUBIC, Image.BICUBIC, Image.LANCZOS, Image.BILINEAR, Image.BOX]
FATES = {"clean": 11, "kept": 20, "cropped": 19, "resized": 25, "saved again": 15, "both": 10}


def compressed(picture, harshness, rng):
    """After a round trip through a codec, at a `harshness` from 0 to 1."""
    quality = int(np.interp(harshness, [0, 0.1, 0.28, 0.93, 1], [98, 85, 55, 13, 5]))
    codec = one_of(rng, {"JPEG": 70, "WEBP": 24, "AVIF": 6})
    options = {"quality": quality}
    if codec == "JPEG":
        options["subsampling"] = int(rng.choice([2, 1, 0], p=[0.75, 0.07, 0.18]))
        if rng.random() < 0.2:  # cameras, editors and video have tables of their own
            slope = np.add.outer(np.arange(8), np.arange(8)).ravel() / 14
            steps = 16 * (50 / quality if quality < 50 else 2 - quality / 50)
            tables = [
                steps
                * between(rng, 0.6, 1.5)
                * (1 + between(rng, 0.5, 9) * slope ** rng.uniform(1, 2))
                for _ in range(2)
            ]
            options["qtables"] = np.clip(tables, 1, 255).astype(int).tolist()
            del options["quality"]
    elif codec == "WEBP":
        options["method"] = int(rng.choice([2, 4, 4]))
    else:
        options |= {"quality": int(15 + 0.7 * quality), "speed": 9, "max_threads": 1}
    picture.save(file := io.BytesIO(), codec, **options)
    return Image.open(file).convert("RGB")


def case(album, rng):
    """What arrives, and the picture with the same framing that was never compressed. Noise belongs
    to the picture.
    """
    fate = one_of(rng, FATES)
    zoom = 1
    if fate in ("resized", "both") or (fate == "clean" and rng.random() < 0.3):
        zoom = between(rng, 0.65, 1.7) if rng.random() < 0.8 else between(rng, 0.5, 3)
    reach = round(SIDE / zoom)
    side = 32 * ((reach + 47) // 32)
    scene = album.scene(side, rng, drawn=0.12)
    if rng.random() < 0.03:
        scene = woven(scene, rng)
    if rng.random() < (0.4 if fate == "clean" else 0.1):
        scene = scene + between(rng, 0.003, 0.1 if fate == "clean" else 0.04) * grain(side, rng)
    truth = arrived = as_picture(greyed(scene) if rng.random() < 0.1 else scene)
    if fate != "clean":
        arrived = compressed(truth, rng.random(), rng)
    aligned = fate == "kept" or (fate == "saved again" and rng.random() < 0.3)
    left, top = (0, 0) if aligned else rng.integers(16, size=2).tolist()
    box, how = (left, top, left + reach, top + reach), rng.choice(FILTERS)
    arrived, truth = (picture.resize((SIDE, SIDE), how, box) for picture in (arrived, truth))
    if fate in ("saved again", "both"):
        arrived = compressed(arrived, rng.uniform(0, rng.choice([0.18, 0.18, 0.6])), rng)
    return tuple(np.moveaxis(np.asarray(picture), -1, 0) for picture in (arrived, truth))
