"""Dusty film and cracked prints, whose scenes are full of small things that are not dust."""

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from simulation import blurs, lookalikes
from simulation.album import grain, greyed, linear
from simulation.basics import as_array, between, blurred, field, jpeg, one_of
from simulation.faces import faces
from simulation.marks import frayed_edge
from simulation.pages import page

SIDE = 224
STROKES = [
    lookalikes.twigs,
    lookalikes.strands,
    lookalikes.wires,
    lookalikes.rods,
    lookalikes.beads,
    lookalikes.boughs,
    lookalikes.fence,
    lookalikes.bulbs,
]
EXTRAS = {"none": 100, "strokes": 34, "cords": 10, "faces": 14, "buttons": 10, "glints": 5}
EXTRAS |= {"page": 20, "date": 5, "stars": 5, "night sky": 14, "skyline": 10, "lamps": 3}
EXTRAS |= {"collars": 4}
IN_OLD_PRINTS = {"page": 6, "stars": 1, "night sky": 1, "strokes": 14, "collars": 50, "faces": 25}
# Times the cost of an error.
PRECIOUS = {"page": 4, "date": 3, "faces": 3, "stars": 2, "night sky": 3, "skyline": 2, "cords": 2}
PRECIOUS |= {"collars": 3}


def cords(side, rng):
    """Lamps that hang on cords, masts with stays, and the bars of windows."""
    pen = ImageDraw.Draw(sheet := Image.new("L", (3 * side, 3 * side)))
    for _ in range(rng.integers(1, 6)):
        x, y = rng.uniform(0, 3 * side, 2)
        width, size = int(between(rng, 2, 9)), between(rng, 12, 90)
        if (kind := rng.random()) < 0.5:
            pen.line((x + rng.normal(0, 5), rng.choice([0, 0, y * rng.random()]), x, y), 255, width)
            shade = (x - size, y, x + size, y + size * rng.uniform(1, 3))
            pen.pieslice(shade, *((180, 360) if rng.random() < 0.6 else (0, 360)), 255)
        elif kind < 0.75:
            along = np.linspace(-1, 1, 30)
            sag = y + rng.normal(0, side) * along + rng.uniform(-side, 0) * along**2
            pen.line(np.c_[1.5 * side * (1 + along), sag].ravel().tolist(), 255, width)
        else:
            tall = size * rng.uniform(0.8, 1.8)
            for row, column in np.ndindex(*rng.integers(1, 5, 2)):
                left, top = x + column * size, y + row * tall
                pen.rectangle(
                    (left, top, left + size + width, top + tall + width), None, 255, width
                )
    return blurred(np.asarray(sheet.reduce(3), "f")[None] / 255, rng.uniform(0, 0.7))[0]


def _buttons(scene, rng):
    """Shiny round things, each with a highlight from the same lamp."""
    places = np.add.outer(1j * np.arange(SIDE), np.arange(SIDE)).astype("c8")
    lamp, size = rng.uniform(0.1, 0.6) * 1j ** rng.uniform(0, 4), between(rng, 3, 22)
    colour, gloss = rng.random((3, 1)) * between(rng, 0.1, 0.9), between(rng, 0.1, 0.35)
    scene = scene.copy()
    for _ in range(int(between(rng, 1, 14))):
        radius = size * between(rng, 0.8, 1.25)
        at = (places - complex(*rng.uniform(0, SIDE, 2))) / radius
        near = abs(at) < 1.3
        at = at[near]
        body = colour * (1.2 - 0.5 * abs(at - lamp) ** 2).clip(0.1)
        body = body + (1 - body) * (1.6 * np.exp(-((abs(at - lamp) / gloss) ** 2))).clip(0, 1)
        scene[:, near] += (0.5 + radius * (1 - abs(at))).clip(0, 1) * (body - scene[:, near])
    return scene


def _before_a_sky(sky, scene, album, rng):
    """Dark branches, fences or cords, and a part of the scene, against the sky."""
    kinds = [lookalikes.boughs, lookalikes.boughs, lookalikes.twigs, lookalikes.fence, cords]
    cover = np.rot90(album.stocked(kinds[rng.integers(len(kinds))], SIDE, rng), rng.integers(4))
    ground = (20 * (field(SIDE, 50, rng) - rng.uniform(0.3, 2.5))).clip(0, 1)
    lit = between(rng, 0.1, 0.6) * blurred(scene, rng.choice([0, 2]))
    return sky + np.maximum(cover, ground) * (lit - sky)


def _sky(colour, rng):
    return colour[:, None, None] + rng.uniform(0, 0.06, (3, 1, 1)) * field(SIDE, 90, rng)


def clean_scene(album, is_old, rng):
    """The scene, and how dearly an error in it counts."""
    extra = one_of(rng, EXTRAS | IN_OLD_PRINTS if is_old else EXTRAS)
    if extra == "page":
        scene = as_array(album.stocked(page, SIDE, rng))
        return blurred(scene, rng.uniform(0, 0.9)), PRECIOUS[extra]
    scene = album.scene(SIDE, rng, drawn=0.08)
    scene = 1 - scene if rng.random() < 0.15 else scene
    match extra:
        case "strokes" | "cords":
            kind = cords if extra == "cords" else STROKES[rng.integers(len(STROKES))]
            cover = np.rot90(album.stocked(kind, SIDE, rng), rng.integers(4))
            colour = rng.choice([0.06, 0.9, rng.random()]) + rng.normal(0, 0.05, (3, 1, 1))
            colour = colour + rng.uniform(0.01, 0.12) * field(SIDE, between(rng, 4, 20), rng)
            scene = blurred(scene, between(rng, 1, 6)) if rng.random() < 0.4 else scene
            scene = scene + cover * (colour - scene)
        case "collars":
            cover = np.rot90(album.stocked(lookalikes.collars, SIDE, rng), rng.integers(4))
            shadow = blurred(np.roll(cover, rng.integers(-3, 4, 2), (0, 1))[None], 1.5)
            scene = rng.uniform(0.5, 1) * scene * (1 - rng.uniform(0, 0.7) * shadow)
            cloth = rng.uniform(0.75, 1) + rng.uniform(0.01, 0.07) * field(SIDE, 6, rng)
            scene = scene + cover * (cloth - scene)
        case "faces":
            scene = faces(scene, rng)
        case "buttons":
            scene = _buttons(scene, rng)
        case "glints":
            ridges = (scene - blurred(scene, between(rng, 1, 4))).mean(axis=0)
            low, high = np.quantile(ridges[::2, ::2], [rng.uniform(0.8, 0.98), 0.998])
            cover = rng.uniform(0.4, 1) * ((ridges - low) / (high - low + 0.02)).clip(0, 1)
            scene = scene + cover * (1 - scene)
        case "date":
            cover = blurred(blurs.caption(SIDE, rng)[None], rng.uniform(0, 0.8))
            scene = scene + cover * (rng.choice([0.03, 0.97, rng.random()]) - scene)
        case "stars":
            glow = between(rng, 0.03, 0.5) * blurred(scene, rng.choice([0, 5]))
            scene = glow + lookalikes.bright_stars(SIDE, rng)
        case "night sky":  # an aurora or a town's glow may make it any colour
            sky = _sky(rng.random(3) * rng.uniform(0.2, 0.8), rng)
            sky = (sky + lookalikes.trailed_stars(SIDE, rng)).clip(0, 1)
            scene = _before_a_sky(sky, scene, album, rng) if rng.random() < 0.6 else sky
            scene = scene + between(rng, 0.005, 0.06) * grain(SIDE, rng)
            scene = scene + rng.uniform(0, 1) * (scene - blurred(scene, rng.uniform(0.8, 2)))
        case "skyline":
            scene = _before_a_sky(_sky(rng.uniform(0.6, 1, 3), rng), scene, album, rng)
        case "lamps":
            scene = blurs.night(scene, rng)
    return scene.clip(0, 1).astype("f"), PRECIOUS.get(extra, 1)


def marked(clean, marks, is_old, rng):
    """The scene with light marks, dark ones, both or neither, and their cover of each pixel."""
    scan, covered = clean, np.zeros((SIDE, SIDE), "f")
    shares = [0.12, 0.73, 0.08, 0.07] if is_old else [0.22, 0.39, 0.36, 0.03]
    for is_dark in [(), (False,), (True,), (False, True)][rng.choice(4, p=shares)]:
        creased = not is_dark and rng.random() < (0.75 if is_old else 0.04)
        if not creased and rng.random() < 0.45:
            cover = marks.traced_cover(SIDE, rng)
        else:
            cover = marks.cover(SIDE, rng, creased, between(rng, 0.2, 1.1) * (1 + creased))
        if creased and rng.random() < 0.45:
            cover = np.maximum(cover, marks.bent_corner(SIDE, rng))
        if is_old and rng.random() < 0.55:  # a worn print has many marks finer than a pixel
            finer = marks.cover(2 * SIDE, rng, rng.random() < 0.4, 0.3)
            finer = finer.reshape(SIDE, 2, SIDE, 2).mean((1, 3))
            cover = np.maximum(cover * rng.integers(2), rng.uniform(0.4, 1) * finer)
        if is_old and not is_dark and rng.random() < 0.3:  # and hundreds of tiny pits
            pits = (rng.random((1, SIDE, SIDE)) < between(rng, 2e-4, 2e-3)) * rng.random(
                (SIDE, SIDE)
            )
            cover = np.maximum(cover, (between(rng, 0.8, 2.5) * blurred(pits, 0.6)[0]).clip(0, 1))
        if creased and rng.random() < 0.5:  # the fibres of the paper show beside a crack
            cover = np.maximum(cover, rng.uniform(0.3, 1) * blurred(cover[None], 1.2)[0])
        if is_dark:
            ink = rng.uniform(-0.02, 0.1)
        elif is_old:  # bare paper is about as light as the print's own whites
            ink = rng.uniform(min(max(clean.max() - 0.05, 0.6), 0.85), 1)
        else:
            ink = rng.uniform(0.88, 1.12)
        tint = rng.choice([0, 0, 0.04]) * rng.random() * np.array([1, 0, -2], "f")[:, None, None]
        if rng.random() < (0.2 if is_old else 0.35):  # it blocks all the light, or burns out
            cover = (cover * rng.uniform(1.2, 2)).clip(0, 1)
        scan = scan + cover * (ink + tint - scan)
        if creased and rng.random() < 0.4:  # the lifted emulsion casts a shadow
            shadow = (np.roll(cover, rng.integers(-2, 3, 2), (0, 1)) - cover).clip(0)
            scan, cover = scan * (1 - rng.uniform(0.2, 0.8) * shadow), cover + shadow
        covered = np.maximum(covered, cover)
    return scan.clip(0, 1).astype("f"), covered


def aged(clean, rng):
    """A print is faded, softer than what lies on it, and may be worn white along its edge."""
    black = rng.uniform(0.03, 0.3)
    clean = blurred(clean, rng.uniform(0, 1.4)) ** between(rng, 0.6, 2)
    clean = black + (rng.uniform(0.55, 0.98) - black) * clean
    if rng.random() < 0.25:
        depth = frayed_edge(SIDE, rng)
        bare = between(rng, 1, 5) * np.exp(0.6 * field(SIDE, between(rng, 3, 15), rng))
        clean = clean + (0.7 * (bare - depth)).clip(0, 1) * (rng.uniform(0.75, 1) - clean)
        clean = clean + (-depth).clip(0, 1) * (rng.choice([0.08, 0.15, 0.97]) - clean)
    return clean


def _scanned(images, is_old, rng):
    """All alike, as sharpened or as soft as a scanner leaves them."""
    if rng.random() < (0.45 if is_old else 0.08):
        amount, width = between(rng, 0.3, 3), rng.uniform(0.6, 1.8)
        return [(x + amount * (x - blurred(x, width))).clip(0, 1) for x in images]
    width = rng.uniform(0, 0.9) if is_old else 0
    return [blurred(x, width).clip(0, 1) for x in images]


def _stored(scan, is_old, is_negative, rng):
    """With the tone curve and rounding of a scanner."""
    if rng.random() < (0.6 if is_negative else 0.05):
        return rng.uniform(0.5, 1) * linear(scan)
    if rng.random() < (0.4 if is_old else 0.15):
        return jpeg(scan, int(rng.integers(60, 97)), 2)[0]
    return np.rint(255 * scan * rng.choice([1, rng.uniform(0.7, 1)], p=[0.85, 0.15])) / 255


def case(album, marks, rng):
    """The scan, the pixels to fill, and what a wrong answer costs at each pixel."""
    is_old = rng.random() < 0.38
    clean, worth = clean_scene(album, is_old, rng)
    toning = np.float32(1)
    if rng.random() < (0.85 if is_old else 0.15):
        clean = greyed(clean)
    if is_old:
        clean = aged(clean, rng)
        warmth = rng.choice([0, 1, 1]) * between(rng, 0.08, 1.2)
        toning = 1 + warmth * np.array([-0.3, 0, rng.uniform(0.4, 2)], "f")[:, None, None]
        if rng.random() < 0.5:  # the marks bare the paper, which has no tone
            clean, toning = clean**toning, np.float32(1)
    is_negative = not is_old and rng.random() < 0.1
    if is_negative:  # it has little contrast, under an orange mask
        mask = np.array([1, rng.uniform(0.65, 1), rng.uniform(0.45, 0.9)], "f")[:, None, None]
        clean = rng.uniform(0.6, 0.95) * mask * (1 - rng.uniform(0.4, 0.85) * clean)
    clean = clean.astype("f")
    scan, cover = marked(clean, marks, is_old, rng)
    if rng.random() < (0.65 if is_old else 0.3):
        noise = between(rng, 0.003, 0.045) * grain(SIDE, rng)
        scan, clean = scan + noise, clean + noise
    scan, clean = _scanned([scan, clean], is_old, rng)
    change = abs(scan - clean).max(axis=0)
    # A missed mark costs its contrast, and a needless fill the detail that it wipes out.
    detail = abs(clean - blurred(clean, 2)).mean(axis=0)
    # A mark's halo goes with it where it stands out, or the fill would copy the halo.
    wanted = ((change - detail * (cover <= 0.05)) / 0.02 - 0.75).clip(0, 1)
    beside = ndimage.maximum_filter(wanted, 5) > 0.5
    costs = 0.25 + 6 * np.where(wanted > 0.5, change, detail * np.where(beside, 1, 2 * worth))
    scan = scan**toning
    if is_old and rng.random() < 0.3:  # a yellow stain takes all the blue out of the shadows
        stain = rng.uniform(0, 0.3)
        scan[2] = (scan[2] - stain) / (1 - stain)
    scan = _stored(scan, is_old, is_negative, rng)
    return scan.clip(0, 1).astype("f2"), np.stack([wanted, costs]).astype("f2")
