"""CT beside other people's reconstructions, each tuned against the truth, and on bad scans."""

import collections
import tempfile

import numpy as np
import tifffile
from common import data_path, heading, main, psnr, row, tune
from skimage import data, draw, transform

import imrestore

FOLDER = tempfile.TemporaryDirectory()  # where svmbir keeps its matrix between calls
FILTERS = ("ramp", "shepp-logan", "cosine", "hamming", "hann")
SHAPES = ({}, {"p": 1.0, "T": 0.1})  # svmbir's default prior, and one that is near total variation
KINDS = ("ellipses", "boxes", "foam", "blobs")
SIGMAS = (0.3, 0.5, 1.0)
OUTCOMES = ("right", "refused", "wrong")
RODS = ((145, 250), (286, 177), (194, 172), (279, 336), (187, 332))  # row and column, densest first


def phantom(side):
    return transform.resize(data.shepp_logan_phantom(), (side, side))


def back_projection(sinogram, degrees, name):
    return transform.iradon(sinogram, degrees, filter_name=name).clip(0)


def best_filter(sinogram, degrees, clean):
    return max(FILTERS, key=lambda name: psnr(back_projection(sinogram, degrees, name), clean))


def model_based(sinogram, degrees, shape, roughness, **limits):
    import svmbir

    # With an odd number of cells, its axis and its grid are ours.
    views = np.pad(sinogram.T, [(0, 0), (0, 1)])[:, None]
    options = {"num_threads": 1, "verbose": 0, "svmbir_lib_path": FOLDER.name} | shape | limits
    x = svmbir.recon(views, -np.radians(degrees + 90), sharpness=np.log2(roughness), **options)
    return x[0, :-1, :-1]


def best_model(sinogram, degrees, clean, shapes=SHAPES):
    """The shape and the roughness for `model_based`, and their dB."""
    return tune(lambda *s: psnr(model_based(sinogram, degrees, *s), clean), shapes, 2, ratio=2)


def best_back_projection(sinogram, degrees, clean):
    return back_projection(sinogram, degrees, best_filter(sinogram, degrees, clean))


def drawn(kind, side, rng):
    """A random object, drawn finer than the pixels so that its edges fall between them."""
    y, x = np.indices((4 * side, 4 * side)) / (4 * side) - 0.5

    def place(offset, *radii):
        """The coordinates in a frame of random position, size and direction."""
        across, down = x - rng.uniform(-offset, offset), y - rng.uniform(-offset, offset)
        turned = (across + 1j * down) * np.exp(1j * rng.uniform(0, np.pi))
        return turned.real / rng.uniform(*radii), turned.imag / rng.uniform(*radii)

    body = np.hypot(*place(0.02, 0.34, 0.45)) < 1
    image = body * rng.uniform(0.2, 0.6)
    if kind == "ellipses":
        for _ in range(10):
            image += (np.hypot(*place(0.2, 0.02, 0.15)) < 1) * rng.uniform(-0.2, 0.4)
    elif kind == "boxes":
        image[:] = 0
        for _ in range(9):
            image += (np.abs(place(0.2, 0.02, 0.14)).max(axis=0) < 1) * rng.uniform(0.1, 0.5)
    elif kind == "foam":
        for _ in range(40):
            image[np.hypot(*place(0.26, 0.012, 0.04)) < 1] = 0
    elif kind == "blobs":
        for _ in range(8):
            image += (
                body * np.exp(-(np.hypot(*place(0.2, 0.03, 0.1)) ** 2)) * rng.uniform(-0.2, 0.5)
            )
    return transform.downscale_local_mean(image.clip(0, 1), 4)


def patient(name, side):
    image = tifffile.imread(data_path(f"measurements/medical-{name}.tif")).astype(float)
    image = transform.resize(image, (side, side), anti_aliasing=True)
    inside = np.hypot(*np.indices(image.shape) - side // 2) < side / 2 - 1
    return inside * (image - image.min()) / np.ptp(image)


def with_zingers(sinogram, rng):
    """One ray in 200 is raised or lowered, by a fifth of the peak or up to all of it."""
    sizes = rng.uniform(0.2, 1, sinogram.shape) * rng.choice([-1, 1], sinogram.shape)
    return sinogram + (rng.random(sinogram.shape) < 0.005) * sizes * sinogram.max()


def few_views():
    rng, degrees = np.random.default_rng(1), np.arange(50) * 3.6
    objects = {kind: [drawn(kind, 128, rng) for _ in range(2)] for kind in KINDS}
    objects["patients"] = [patient(name, 128) for name in ("gect-2", "neckct-1")]
    columns = [f"sigma {sigma}" for sigma in SIGMAS]
    heading("dB above back-projection, mean (least)", "object", *columns, "0.5 and zingers")
    for kind, images in objects.items():
        leads = []
        for clean in images:
            exact = transform.radon(clean, degrees)
            scans = [rng.normal(exact, sigma) for sigma in SIGMAS]
            peers = [psnr(best_back_projection(z, degrees, clean), clean) for z in scans]
            ours = [psnr(imrestore.ct(z).image, clean) for z in scans]
            struck = psnr(imrestore.ct(with_zingers(scans[1], rng)).image, clean)
            leads.append([*np.subtract(ours, peers), struck - peers[1]])  # the peer has no zingers
        row(kind, *(f"{each.mean():.1f} ({each.min():.1f})" for each in np.transpose(leads)))


def mistakes():
    """Sound scans should pass, and the others be either understood or refused."""
    rng, outcomes = np.random.default_rng(2), collections.defaultdict(collections.Counter)
    for kind in 2 * KINDS:
        clean = drawn(kind, 64, rng)

        def scan(span, endpoint=False, clean=clean):
            degrees = np.linspace(0, span, 60, endpoint=endpoint)
            return rng.normal(transform.radon(clean, degrees), 0.15)

        half = scan(180)
        cases = {
            "half a turn": half,
            "0 to 180 inclusive": scan(180, endpoint=True),
            "0 to 360 inclusive": scan(360, endpoint=True),
            "transposed": half.T,
            "counts": 1000 * np.exp(-half / half.max()),
            "transposed counts": 1000 * np.exp(-half.T / half.max()),
            **{f"{span} degrees": scan(span) for span in (90, 140, 220, 270)},
            "a slice, not its sinogram": clean,
        }
        for name, views in cases.items():
            try:
                image = imrestore.ct(views).image
            except imrestore.RestoreError:
                outcomes[name]["refused"] += 1
                continue
            right = image.shape == clean.shape and np.corrcoef(image.flat, clean.flat)[0, 1] > 0.98
            outcomes[name]["right" if right else "wrong"] += 1
    heading("With no options", "input", *OUTCOMES)
    for name, counts in outcomes.items():
        row(name, *(counts[outcome] for outcome in OUTCOMES))


def rods():
    """The peer is told the open beam, the angles, the axis and the dead cells."""
    counts = tifffile.imread(data_path("science/neutron-sinogram.tif"))
    views = -np.log(counts.T.clip(1) / 46944)
    for dead in (314, 346):
        views[dead] = (views[dead - 1] + views[dead + 1]) / 2
    views = np.roll(views, len(views) // 2 - 245, axis=0)
    degrees = np.linspace(0, 360, len(counts))
    slices = {f"iradon, {name}": back_projection(views, degrees, name) for name in ("ramp", "hann")}
    slices["imrestore"] = imrestore.ct(counts).image
    heading("Standard deviation over mean in each rod", "method", *range(1, len(RODS) + 1))
    for name, image in slices.items():
        insides = [image[draw.disk(centre, 20)] for centre in RODS]
        row(name, *(f"{inside.std() / inside.mean():.1%}" for inside in insides))


if __name__ == "__main__":
    main(__doc__, few_views, mistakes, rods)
