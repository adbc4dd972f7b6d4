"""Other people's denoisers, on one thread. They take and give floats on the [0, 1] scale."""

from kept import made_with


def one_thread():
    from bm3d import BM3DProfile

    profile = BM3DProfile()
    profile.num_threads = 1
    return profile


@made_with("bm3d", "bm4d")
def bm3d(z, sigma):
    import bm3d as package

    return (package.bm3d_rgb if z.ndim == 3 else package.bm3d)(z, sigma, one_thread())
