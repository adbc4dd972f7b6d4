"""CPU time on one thread to a relative energy error of 1e-4, as ratios to tuned peers."""

import numpy as np
import peers
from common import fastest, heading, main, row, set12
from skimage import restoration

import imrestore

ERROR = 1e-4
BOAT = 10
ADMM = [(penalty, relaxation) for penalty in (40, 20, 80) for relaxation in (1.8, 1.6, 1.9)]
COLUMNS = ("peer", "its iterations", "its seconds", "our iterations", "our seconds", "ratio")


def clean(number=BOAT):
    return set12([number])[0].astype(np.float32)


def noisy(number):
    return imrestore.degrade(clean(number), noise="gaussian:0.1")


class Contest:
    """One objective. Everyone is judged by the same NumPy energy, and runs unwatched."""

    def __init__(self, title, energy, restore):
        self.energy, self.restore = energy, restore
        self.bar = restore(tol=1e-7, max_iter=3000).energy * (1 + ERROR)
        history = restore(tol=0, max_iter=200, log_every=1).history
        self.count = next(r.iteration for r in history if r.energy <= self.bar)
        if title:
            heading(title, *COLUMNS)

    def ours(self, threads=1):
        return self.restore(tol=0, max_iter=self.count, log_every=1000, threads=threads).image

    def needed(self, peer, most):
        """The iterations that a peer(iterations, callback) takes, or None."""
        seen = []

        def look(x):
            seen.append(None)
            if self.energy(x) <= self.bar:
                raise peers.Enough

        try:
            peer(most, look)
        except peers.Enough:
            return len(seen)
        return None

    def best(self, make, settings, most=1500):
        """The setting with which a peer needs the fewest iterations, or None, and their number."""
        best = None
        for setting in settings:
            if count := self.needed(make(setting), most):
                best, most = setting, count
        return best, most

    def tuned(self, name, make, settings, most=1500):
        """Races the peer at the best of its settings."""
        best, most = self.best(make, settings, most)
        if best is None:
            return row(name, f"over {most}", "", self.count, "", "")
        return self.report(f"{name}, {best}", most, lambda: make(best)(most, None))

    def fewest(self, peer, most):
        """The iterations that a peer(iterations) with no callback needs, or else the `most`."""
        low, high = 0, most
        reached = self.energy(peer(most)) <= self.bar
        while reached and high - low > max(0.03 * high, 1):
            middle = (low + high) // 2
            low, high = (low, middle) if self.energy(peer(middle)) <= self.bar else (middle, high)
        # The lower end is timed, so that the coarse search does not count against the peer.
        return low + 1 if reached else most

    def report(self, name, count, peer):
        """Prints a row, and returns the peer's time over ours."""
        assert self.energy(self.ours()) <= self.bar * (1 + 1e-6)
        theirs, ours = fastest([peer, self.ours], rounds=2)
        row(name, count, f"{theirs:.3f}", self.count, f"{ours:.4f}", f"{theirs / ours:.1f}")
        return theirs / ours


def rof_contest(number, title):
    """And scikit-image's solver, by its iterations."""
    z = noisy(number)
    contest = Contest(
        title,
        lambda x: 7 * np.sum((x - z) ** 2, dtype=float) + peers.tv(x),
        lambda **options: imrestore.denoise(z, model="rof", lam=14, **options),
    )
    return contest, lambda n: restoration.denoise_tv_chambolle(z, 1 / 14, 0, n)


def rof_ratios(number):
    contest, chambolle = rof_contest(number, f"ROF, Set12's {number:02}, sigma 0.1, lambda 14")
    count, z = contest.fewest(chambolle, 640), noisy(number)
    return (
        contest.report("scikit-image", count, lambda: chambolle(count)),
        contest.tuned(
            "PyProximal",
            lambda step: peers.pyproximal(z, "L2", 14, step),
            (0.006, 0.004, 0.008, 0.012),
        ),
    )


def rof():
    ratios = np.array([rof_ratios(number) for number in range(1, 13)], float)
    heading("ROF, ratios over Set12", "peer", "median", "least", "most")
    for peer, column in zip(("scikit-image", "PyProximal"), ratios.T, strict=True):
        row(peer, *(f"{f(column):.1f}" for f in (np.median, np.min, np.max)))


def l1_tv():
    z = imrestore.degrade(clean(), noise="impulse:0.3")
    contest = Contest(
        "L1-TV, Boat, 30% salt and pepper, lambda 1.2",
        lambda x: 1.2 * np.sum(abs(x - z), dtype=float) + peers.tv(x),
        lambda **options: imrestore.denoise(z, model="l1-tv", lam=1.2, **options),
    )
    contest.tuned(
        "PyProximal", lambda step: peers.pyproximal(z, "L1", 1.2, step), (0.016, 0.008, 0.03)
    )


def deblurring(title, model, noise, lam, fit):
    z = imrestore.degrade(clean(), "box:8", noise=noise, boundary="periodic")
    blur = peers.PeriodicBlur(np.full((8, 8), 1 / 64), z.shape)
    contest = Contest(
        title and f"{title}, Boat, 8x8 box, periodic, {noise}, lambda {lam}",
        lambda x: lam * np.sum(fit(blur(x), z), dtype=float) + peers.tv(x, periodic=True),
        lambda **o: imrestore.deblur(z, "box:8", model=model, lam=lam, boundary="periodic", **o),
    )
    return contest, z, blur


def l2_contest(quiet=False):
    title = "" if quiet else "L2-TV"
    return deblurring(title, "l2-tv", "gaussian:3/255", 1000, lambda u, z: (u - z) ** 2 / 2)


def l2_deblurring():
    contest, z, blur = l2_contest()
    contest.tuned("FFT ADMM", lambda setting: peers.fft_admm(z, blur, 1000, *setting), ADMM)
    crop = imrestore.degrade(clean(), "box:8", noise="gaussian:3/255")
    unknown = Contest(
        "", None, lambda **o: imrestore.deblur(crop, "box:8", model="l2-tv", lam=1000, **o)
    )
    slow, quick = fastest([unknown.ours, contest.ours])
    row(
        "(our unknown boundary)",
        unknown.count,
        f"{slow:.3f}",
        contest.count,
        f"{quick:.4f}",
        slow / quick,
    )


def l1_deblurring():
    contest, z, blur = deblurring(
        "L1-TV", "l1-tv-deblur", "impulse:0.3", 10, lambda u, z: abs(u - z)
    )
    settings = [(0.004, 20), (0.008, 20), (0.004, 60), (0.008, 8), (0.002, 60)]
    contest.tuned(
        "primal-dual",
        lambda s: peers.primal_dual(z, blur, peers.l1_dual(z, 10), *s),
        settings,
        3000,
    )


def rayleigh_deblurring():
    def fit(u, z):
        return (z - u) ** 2 / np.maximum(u, 1e-6)

    contest, z, blur = deblurring("Rayleigh", "rayleigh", "rayleigh:0.05", 40, fit)
    settings = [(step, balance) for step in (0.008, 0.004, 0.016) for balance in (3, 1.5, 8)]
    contest.tuned(
        "primal-dual",
        lambda s: peers.primal_dual(z, blur, peers.rayleigh_dual(z, 40), *s),
        settings,
    )


def kernel():
    heading("ns per sample and iteration", "case", "1 thread", "2 threads", "speed-up")
    rng = np.random.default_rng(0)
    for name, shape, options in (
        ("grey 512x512", (512, 512), {}),
        ("grey 4096x4096", (4096, 4096), {}),
        ("colour 2048x2048", (3, 2048, 2048), {"channel_axis": 0}),
        ("volume 128x256x256", (128, 256, 256), {}),
        ("anisotropic 2048x2048", (2048, 2048), {"prior": "tv-aniso"}),
        ("masked 2048x2048", (2048, 2048), {"model": "impulse"}),
    ):
        z = (1.2 * rng.random(shape, np.float32) - 0.1).clip(0, 1)
        options = {"model": "rof", "lam": 14, "tol": 0, "max_iter": 60, "log_every": 10} | options
        runs = [
            [imrestore.denoise(z, threads=n, **options).history for n in (1, 2)] for _ in range(3)
        ]
        one, two = np.min([[h[-1].seconds - h[1].seconds for h in pair] for pair in runs], axis=0)
        row(name, one / 50 / z.size * 1e9, two / 50 / z.size * 1e9, one / two)
    source, target = np.ones((2, 1 << 26), np.float32)
    (seconds,) = fastest([lambda: np.copyto(target, source)])
    # An unfused iteration reads x, z and two duals, and writes three of them back.
    print(
        f"\nCopy bandwidth: {2 * source.nbytes / seconds / 1e9:.1f} GB/s read and written, ", end=""
    )
    print(f"or {seconds / source.size * 3.5e9:.2f} ns for one iteration's 28 bytes.")


if __name__ == "__main__":
    main(__doc__, rof, l1_tv, l2_deblurring, l1_deblurring, rayleigh_deblurring, kernel)
