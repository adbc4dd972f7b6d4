"""Signals, and workers that die."""

import os
import signal
import subprocess
import sys
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest
from conftest import COMMAND, load, save, wait_for

SLOW = (
    "denoise in -o out --prior tv --lambda 9 --model rof --tol 0 --max-iter 5000 --log-every 5000"
)
# The write gets into one call that no signal ends, as a codec's does on a huge image.
STUCK = """
import hashlib, sys
from imrestore.cli import main
from imrestore.io.formats.png import Png

def write(self, file, picture):
    print(flush=True)
    hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1) if stuck else sys.stdin.read()

Png.write, stuck = write, sys.argv.pop() == "True"
main()
"""


def hear_signals():
    for sign in (signal.SIGINT, signal.SIGHUP):
        signal.signal(sign, signal.SIG_DFL)  # a shell's background job may start deaf to them


@contextmanager
def started(*command):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(
        command, text=True, start_new_session=True, preexec_fn=hear_signals, **pipes
    ) as child:
        try:
            yield child
        finally:
            child.kill()


@pytest.mark.parametrize(("sign", "stuck"), [(signal.SIGHUP, False), (signal.SIGTERM, True)])
def test_a_signal_during_the_write_leaves_nothing(sign, stuck, noisy):
    with started(sys.executable, "-c", STUCK, "denoise", noisy, str(stuck)) as child:
        child.stdout.readline()
        assert len(list(Path().glob(".*.partial/*"))) == 2  # the log and the image
        child.send_signal(sign)
        assert child.wait(timeout=20) == 130 and child.stderr.read() == "interrupted\n"
    assert [path.name for path in Path().iterdir()] == [noisy]


@pytest.mark.slow
def test_an_interrupt_in_a_callback_from_c_prints_no_traceback():
    script = """
import ctypes, signal, time
from imrestore.run import stopping
stopping.obey_signals(0.1)
ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()
time.sleep(20)
"""
    with started(sys.executable, "-c", script) as child:
        assert child.wait(timeout=15) == 130 and child.stderr.read() == ""


@pytest.fixture
def batch(cli, rng):
    """A batch that is under way, and its workers."""
    for i in range(8):
        save(f"in/{i}.png", rng.random((96, 96)))
    with started(*COMMAND, *SLOW.split(), "--jobs", "2") as child:
        wait_for(lambda: any(Path("out").glob("*.png")))
        children = psutil.Process(child.pid).children()
        yield child, [p for p in children if "resource_tracker" not in " ".join(p.cmdline())]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("send", "sign", "status"),
    [
        (os.killpg, signal.SIGINT, 130),
        (os.kill, signal.SIGTERM, 130),
        (os.kill, signal.SIGKILL, -9),
    ],
)
def test_interrupt_and_resume(send, sign, status, batch, cli):
    child, workers = batch
    send(child.pid, sign)
    errors = child.communicate(timeout=60)[1]
    assert "Traceback" not in errors and child.returncode == status
    assert errors.endswith("add --skip-existing to resume\n") == (status == 130)
    wait_for(
        lambda: not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in workers)
    )
    done = {path: path.stat().st_mtime_ns for path in Path("out").glob("*.png")}
    assert 1 <= len(done) < 8 and all(load(path).shape == (96, 96) for path in done)
    resumed = cli(*SLOW.split(), "--skip-existing", "--jobs", 1, "--max-iter", 2).err
    assert f"{8 - len(done)} done, {len(done)} skipped, 0 failed" in resumed
    assert len(list(Path("out").iterdir())) == 17
    assert all(path.stat().st_mtime_ns == t for path, t in done.items())


@pytest.mark.slow
def test_a_worker_that_dies_costs_one_file(batch):
    child, workers = batch
    workers[0].kill()
    errors = child.communicate(timeout=120)[1]
    assert child.returncode == 1 and ".png: its worker process died" in errors
    assert "7 done, 0 skipped, 1 failed" in errors


@pytest.mark.slow
def test_ctrl_c_while_view_saves_leaves_nothing_and_says_so(noisy):
    with started(sys.executable, "-c", STUCK, "view", noisy, "--no-browser", "True") as child:
        address = urlsplit(child.stdout.readline().strip())
        with closing(HTTPConnection(address.netloc)) as page:
            page.request("POST", f"{address.path}save", '{"choices": {"denoise": {"on": true}}}')
            child.stdout.readline()
            child.send_signal(signal.SIGINT)
            assert child.wait(timeout=20) == 130 and "save is lost" in child.stderr.read()
    assert list(Path().iterdir()) == [Path(noisy)]
