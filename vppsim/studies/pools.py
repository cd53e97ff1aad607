"""Where a study's tasks run: in this process, on local cores, or on a Dask cluster."""

import io
import logging
import sys
import time
import uuid
import warnings
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path, PosixPath, WindowsPath
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle

from sim.basics.errors import InputError, RunError
from sim.basics.processes import local_cores
from vppsim.scenario import Scenario
from vppsim.studies.child import Failed, attempt, end_children, in_child
from vppsim.studies.worker import context_key, on_worker

Task = Callable[[Scenario, Sequence[bytes]], Any]

CONNECT_SECONDS = 10
NO_WORKER_SECONDS = 120


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        """A path in a user's object arrives as the worker's own kind, the only one that it can create."""
        if type(thing) in (PosixPath, WindowsPath):
            return _local_path, (thing.as_posix(),)
        return super().reducer_override(thing)


def _local_path(text: str) -> Path:
    return Path(text)


def pickled(thing: Any) -> bytes:
    """Classes of the user's script or notebook go along by value."""
    try:
        _Pickler(stream := io.BytesIO()).dump(thing)
        return stream.getvalue()
    except Exception as error:
        raise InputError(
            f"Your own object cannot be copied for each run: {error}. Put its class in a file, and name it "
            "as file.py:ClassName."
        ) from None


class Pool(ABC):
    """Each task is called with the study's scenario and with the parts that it was submitted with."""

    def share(self, part: bytes) -> Any:
        """What stands for `part` in `submit`, so that it travels only once."""
        return part

    @abstractmethod
    def submit(self, tag: str, task: Task, parts: Sequence[Any] = ()) -> None: ...

    @abstractmethod
    def take(self) -> tuple[str, Any]:
        """The tag of the next task to end, with its result or `Failed`."""

    @abstractmethod
    def close(self) -> None: ...


class Inline(Pool):
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._queue: deque[tuple[str, Task, Sequence[bytes]]] = deque()

    def submit(self, tag: str, task: Task, parts: Sequence[Any] = ()) -> None:
        self._queue.append((tag, task, parts))

    def take(self) -> tuple[str, Any]:
        tag, task, parts = self._queue.popleft()
        return tag, attempt(lambda: task(self._scenario, parts))

    def close(self) -> None:
        self._queue.clear()


class Local(Pool):
    def __init__(self, scenario: Scenario, jobs: int) -> None:
        self._study, self._context = uuid.uuid4().hex, pickled(scenario)
        self._threads = ThreadPoolExecutor(jobs)
        self._ended: SimpleQueue[tuple[str, Any]] = SimpleQueue()

    def submit(self, tag: str, task: Task, parts: Sequence[Any] = ()) -> None:
        self._threads.submit(self._do, tag, pickled(task), parts)

    def _do(self, tag: str, call: bytes, parts: Sequence[bytes]) -> None:
        self._ended.put((tag, attempt(lambda: in_child(self._study, self._context, call, *parts))))

    def take(self) -> tuple[str, Any]:
        while True:
            with suppress(Empty):  # on Windows, Ctrl-C does not end an endless wait
                return self._ended.get(timeout=1)

    def close(self) -> None:
        end_children(self._study)
        self._threads.shutdown(cancel_futures=True)


class Cluster(Pool):
    def __init__(self, scenario: Scenario, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install distributed.") from None
        context = pickled(scenario)
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address}: {error}. Give the address that `dask scheduler` "
                "printed, such as tcp://127.0.0.1:8786."
            ) from None
        self._study, self._address = uuid.uuid4().hex, address
        self._ended: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        self._futures: dict[str, Any] = {}
        self._context = self._hold(context, key=context_key(self._study))

    def share(self, part: bytes) -> Any:
        return self._hold(part)

    def _hold(self, part: bytes, key: str | None = None) -> Any:
        # A task, because scattered data is lost with the worker that holds it.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(bytes, part, key=key, pure=False)

    def submit(self, tag: str, task: Task, parts: Sequence[Any] = ()) -> None:
        future = self._client.submit(on_worker, self._study, self._context, pickled(task), *parts, pure=False)
        self._futures[tag] = future
        future.add_done_callback(lambda _: self._ended.put((tag, future)))

    def take(self) -> tuple[str, Any]:
        alone_since = None
        while True:
            with suppress(Empty):
                tag, future = self._ended.get(timeout=2)
                if self._client.status != "running":
                    raise self._lost("has gone")
                try:
                    return tag, future.result(timeout=NO_WORKER_SECONDS)
                except Exception as error:
                    return tag, Failed(f"The cluster could not run it. {type(error).__name__}: {error}")
                finally:
                    del self._futures[tag]
            if self._has_workers():
                alone_since = None
            elif alone_since is None:
                alone_since = time.monotonic()
                print(f"Waiting for a worker to join {self._address}.", file=sys.stderr)
            elif time.monotonic() - alone_since > NO_WORKER_SECONDS:
                raise self._lost(f"has had no worker for {NO_WORKER_SECONDS} s")

    def _has_workers(self) -> bool:
        try:
            return bool(self._client.nthreads())
        except Exception:
            raise self._lost("has gone") from None

    def _lost(self, what: str) -> RunError:
        return RunError(
            f"The scheduler at {self._address} {what}. Mend the cluster and repeat the study: the runs "
            "that are finished in its folder will be skipped."
        )

    def close(self) -> None:
        with suppress(Exception):  # the cluster may be gone
            if self._client.status == "running":
                self._client.cancel(list(self._futures.values()))
        # Dask logs a traceback when it is closed while trying to reconnect.
        log = logging.getLogger("distributed.client")
        was_disabled, log.disabled = log.disabled, True
        try:
            self._client.close()
        finally:
            log.disabled = was_disabled


def open_pool(scenario: Scenario, jobs: int | None, scheduler: str | None) -> Pool:
    if scheduler is not None:
        return Cluster(scenario, scheduler)
    return Inline(scenario) if jobs == 1 else Local(scenario, jobs or local_cores())
