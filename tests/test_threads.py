"""Results are the same on any number of threads, and threads survive a fork."""

import multiprocessing
import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import imrestore
from imrestore import threads
from imrestore.operators.radon import Radon
from imrestore.run.python import blas, call


@pytest.fixture(autouse=True)
def threads_for_any_work(monkeypatch):
    monkeypatch.setattr(threads, "LEAST_WORK", 100)


def speckled(shape):
    return (1.2 * np.random.default_rng(0).random(shape) - 0.1).clip(0, 1)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((1, 331, 203), {"model": "rof"}),
        ((3, 150, 97), {"model": "impulse", "boundary": "periodic"}),
        ((1, 40, 17, 41), {"model": "rof"}),
        ((1, 260, 333), {"model": "l1-tv-deblur", "blur": "motion:5,20"}),
        ((1, 300, 420), {"model": "l2-tv", "blur": "box:3", "boundary": "periodic"}),
        ((3, 130, 170), {"prior": "nonlocal", "noise": "gaussian:0.2"}),
    ],
)
def test_the_result_depends_on_neither_threads_nor_logging(shape, options):
    task = imrestore.deblur if "blur" in options else imrestore.denoise
    options = options | {"lam": 5, "tol": 0, "max_iter": 25, "channel_axis": 0}
    first, *others = (
        task(speckled(shape), threads=threads, log_every=every, **options).image
        for threads, every in ((1, None), (2, None), (5, None), (2, 3))
    )
    assert all(np.array_equal(first, other) for other in others)


def test_python_threads_can_share_the_loops():
    z, results = speckled((200, 300)), []

    def restore():
        results.append(imrestore.denoise(z, model="rof", lam=5, threads=2).image)

    callers = [threading.Thread(target=restore) for _ in range(4)]
    for thread in callers:
        thread.start()
    for thread in callers:
        thread.join()
    assert len(results) == 4 and all(np.array_equal(results[0], image) for image in results)


def test_projections_do_not_depend_on_threads():
    K = Radon(61, np.arange(0, 180, 7))
    x = speckled(K.in_shape).astype("f")
    results = []
    for count in (1, 3):
        with threads.using_threads(count):
            results.append(K.adjoint(K(x)))
    assert np.array_equal(*results)


def denoised_on_two_threads():
    return imrestore.denoise(speckled((90, 70)), model="rof", lam=5, threads=2).image


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_gets_threads_of_its_own():
    expected = denoised_on_two_threads()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(denoised_on_two_threads).get(30), expected)


def test_tasks_run_together_in_order_and_share_the_threads(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 4)
    meeting, made = threading.Barrier(2, timeout=30), []

    def task(number):
        meeting.wait()
        return number, threads.thread_count(), len(made)

    arguments = ((made.append(n) or n,) for n in range(8))
    numbers, counts, ahead = np.transpose([*threads.starmap(task, arguments, most=2)])
    assert [*numbers] == [*range(8)] and {*counts} == {2} and (ahead <= numbers + 3).all()
    with pytest.raises(ZeroDivisionError):
        threads.each(lambda n: 1 / n, [1, 0, 2])


def test_blas_is_held_to_one_thread_only_while_our_own_code_runs(monkeypatch):
    seen, planned = [], call.planned

    def most():
        return max(library["num_threads"] for library in blas._libraries().info())

    def look(*arguments):
        seen.append(most())
        return planned(*arguments)

    monkeypatch.setattr(call, "planned", look)
    with threadpool_limits(2):
        imrestore.denoise(np.eye(9), lam=5)
        imrestore.denoise(np.eye(9), lam=5, prior=lambda x, sigma: x)
        assert [*seen, most()] == [1, 2, 2]
