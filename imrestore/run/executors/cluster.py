"""The executor whose workers are those of a Dask cluster. No wait on it is endless."""

import asyncio
import logging
import pickle
import time
import warnings
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import contextmanager, suppress
from typing import Any

from imrestore.errors import ConfigError, RestoreError, warn
from imrestore.run.executors.base import Arguments, Executor, Lost, Share, Tell, run_task

CONNECT_SECONDS = 3
START_SECONDS = 55  # for the first worker to join
LOST_SECONDS = 30  # of silence, which lets a worker restart or a busy scheduler catch up
POLL_SECONDS = 1.0
PACKAGES = {"python": "Python", "distributed": "Dask", "imrestore": "imrestore"}


@contextmanager
def connected(address: str, threads: int | None = None) -> Iterator["Cluster"]:
    """A worker runs a task on each of its threads, so a task has one unless `threads` is given."""
    try:
        import distributed
    except ImportError:
        raise ConfigError(
            "--scheduler needs Dask; install imrestore with its extra [cluster]"
        ) from None
    for name in ["tornado", "asyncio", *logging.root.manager.loggerDict]:
        if name.startswith(("distributed", "tornado", "asyncio")):  # some have their own level
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # A client that fails to connect must be closed too. If the garbage collector does that
        # while another client starts, it waits for that one's lock for ever.
        client: Any = object.__new__(distributed.Client)
        try:
            try:
                client.__init__(address, timeout=CONNECT_SECONDS, set_as_default=False)
            except Exception as error:  # its errors for a bad address are of many types
                raise _refusal(address, error) from None
            yield Cluster(client, address, threads or 1)
        finally:
            with suppress(Exception):
                client.close(timeout=CONNECT_SECONDS)


def _refusal(address: str, error: Exception) -> ConfigError:
    """A scheduler of another version may turn a client away, and still answer a plain question."""
    from distributed.core import rpc

    async def ask() -> Any:
        async with rpc(address) as scheduler:
            return await scheduler.versions(packages=["imrestore"])

    if not isinstance(error, OSError):
        with suppress(Exception):
            theirs = asyncio.run(asyncio.wait_for(ask(), CONNECT_SECONDS))
            cause = _mismatch({"the scheduler": theirs}) or _cause(error)
            return ConfigError(
                f"cannot use the scheduler at {address}: {cause}; install the same versions on "
                "every machine"
            )
    return ConfigError(
        f"no Dask scheduler answers at {address}; check the address, such as tcp://HOST:8786, "
        "and that `dask scheduler` runs there"
    )


def _mismatch(reports: dict[str, Any]) -> str:
    """How the versions that others report differ from those here."""
    from distributed.versions import get_versions

    def version(report: Any, package: str) -> str | None:
        text = report["packages"].get(package)
        return text and (".".join(text.split(".")[:2]) if package == "python" else text)

    ours, found = get_versions(["imrestore"]), {}
    for package, title in PACKAGES.items():
        for who, report in reports.items():
            if (there := version(report, package)) and there != (here := version(ours, package)):
                found[title] = f"{who} has {title} {there}, but this is {here}"
    return ", and ".join(found.values())


def _cause(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:120]}".rstrip(": ")


def _packed(value: Any) -> bytes:
    """Dask's own transport gives arrays that are unaligned and read-only, as does protocol 5."""
    import cloudpickle  # type: ignore[import-untyped]

    return cloudpickle.dumps(value, protocol=4)


def _call_packed(call: bytes) -> bytes:
    from distributed import get_worker

    worker = get_worker()
    share = Share(worker.state.nthreads, worker.memory_manager.memory_limit or None)
    messages: list[str] = []
    function, arguments, threads = pickle.loads(call)
    return _packed((run_task(function, arguments, threads, share, messages.append), messages))


class Cluster(Executor):
    """Once `lost` is set, the cluster is of no more use."""

    def __init__(self, client: Any, address: str, threads: int) -> None:
        self._client = client
        self._address = address
        self._threads = threads
        self._tells: dict[Future[Any], Tell] = {}
        self._workers: dict[str, Any] = {}
        self._asked = self._heard = time.monotonic()
        self._differences = ""
        self.lost: Lost | None = None
        while not self._look():
            if time.monotonic() - self._heard > START_SECONDS:
                raise ConfigError(f"the scheduler at {address} has no workers; start some")
            time.sleep(0.1)
        self._compare_versions()
        self._heard = time.monotonic()

    @property
    def workers(self) -> list[Share]:
        return [Share(w["nthreads"], w["memory_limit"] or None) for w in self._workers.values()]

    @property
    def capacity(self) -> int:
        return 2 * max(sum(worker.tasks for worker in self.workers), 1)

    def submit(self, function: Callable[..., Any], arguments: Arguments, tell: Tell) -> Future[Any]:
        """The arguments travel within the task, so Dask can run it again if a worker dies."""
        client = self._client
        call = _packed((function, arguments, self._threads))
        try:
            task = client.submit(_call_packed, call, pure=False)
        except Exception:
            raise self._lose("the scheduler at {} is gone") from None

        async def fetch() -> Any:  # which can wait for ever, if the worker with the result dies
            return await client.gather(task, asynchronous=True)

        future = asyncio.run_coroutine_threadsafe(fetch(), client.loop.asyncio_loop)
        self._tells[future] = tell
        return future

    def wait(self, futures: Collection[Future[Any]]) -> set[Future[Any]]:
        while True:
            done = wait(futures, POLL_SECONDS, FIRST_COMPLETED).done
            done |= {future for future in futures if future.cancelled()}
            if done:
                self._heard = time.monotonic()
            if time.monotonic() - self._asked > POLL_SECONDS and self._look():
                self._heard = time.monotonic()
            if done:
                return done
            if time.monotonic() - self._heard > LOST_SECONDS:
                raise self._lose("the cluster at {} has lost all its workers")

    def result(self, future: Future[Any]) -> Any:
        from distributed import KilledWorker

        self.wait([future])
        tell = self._tells.pop(future)
        try:
            value, messages = pickle.loads(future.result())
        except RestoreError:
            raise
        except (KilledWorker, MemoryError):
            raise RestoreError(
                "the workers that tried it died or ran out of memory; lower --max-memory"
            ) from None
        except Exception as error:
            if isinstance(error, CancelledError) or self._client.status != "running":
                raise self._lose("the scheduler at {} is gone") from None
            hint = self._differences or "check that every machine has this version of imrestore"
            raise RestoreError(f"the cluster failed ({_cause(error)}); {hint}") from None
        for message in messages:
            tell(message)
        return value

    def _ask(self, question: str, **arguments: Any) -> Any:
        call = getattr(self._client.scheduler, question)
        return self._client.sync(call, callback_timeout=LOST_SECONDS, **arguments)

    def _look(self) -> bool:
        """Whether any worker has shown life since the last look. Dask itself takes five minutes to
        give up on one that is cut off.
        """
        try:
            workers = self._ask("identity")["workers"]
        except Exception:
            raise self._lose("the scheduler at {} is gone") from None
        before = {name: worker["last_seen"] for name, worker in self._workers.items()}
        self._workers, self._asked = workers, time.monotonic()
        return any(worker["last_seen"] != before.get(name) for name, worker in workers.items())

    def _compare_versions(self) -> None:
        with suppress(Exception):  # it only adds advice
            question = {"op": "versions", "packages": ["imrestore"]}
            workers = self._ask("broadcast", msg=question, on_error="ignore")
            reports = {f"the worker {name}": report for name, report in workers.items()}
            reports["the scheduler"] = self._ask("versions", packages=["imrestore"])
            self._differences = _mismatch(reports)
        if self._differences:
            warn(f"{self._differences}; install the same versions on every machine")

    def _lose(self, what: str) -> Lost:
        hint = f" ({self._differences})" if self._differences else ""
        self.lost = self.lost or Lost(
            f"{what.format(self._address)}{hint}; start it again, and resume with --skip-existing"
        )
        return self.lost
