"""The processes that do a study's runs, on this machine or under a Dask worker.

A run has a fresh interpreter's safety: a crash in a solver or in a user's code costs that run alone, and
the solvers, which are not thread-safe, never share a process.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any

from sim.basics.errors import VppsimError
from sim.basics.processes import end, start_python, take_pipes

_ATTEMPTS = 2  # a process may have been killed from outside, through no fault of its run


@dataclass(frozen=True)
class Failed:
    error: str


def attempt(call: Callable[[], Any]) -> Any:
    """The call's result, or why it has none."""
    try:
        return call()
    except VppsimError as error:
        return Failed(str(error))
    except (Exception, SystemExit) as error:
        return Failed(f"{type(error).__name__}: {error}")


class _Child:
    def __init__(self) -> None:
        self.process = start_python(serve)
        self._has_context = False

    def ask(self, context: bytes, call: bytes, parts: Sequence[bytes]) -> Any:
        assert self.process.stdin and self.process.stdout
        pickle.dump((None if self._has_context else context, call, parts), self.process.stdin)
        self.process.stdin.flush()
        self._has_context = True
        return pickle.load(self.process.stdout)


_lock = threading.Lock()
_idle: dict[str, list[_Child]] = {}  # by study
_busy: dict[_Child, str] = {}
_ended: set[str] = set()


def in_child(study: str, context: bytes, call: bytes, *parts: bytes) -> Any:
    """`call(context, parts)` in an idle process of this study, or else a new one. Threads may share it."""
    for _ in range(_ATTEMPTS):
        with _lock:
            if study in _ended:
                return Failed("The study was stopped.")
            child = _idle[study].pop() if _idle.setdefault(study, []) else _Child()
            _busy[child] = study
        try:
            answer = child.ask(context, call, parts)
        except (EOFError, OSError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                child.process.wait(5)
            _release(child, keep=False)
        else:
            _release(child, keep=True)
            return answer
    status = child.process.returncode
    how = f"by signal {-status}" if status < 0 else f"with status {status}"
    return Failed(f"Its process ended {how}, twice. It crashed, or ran out of memory: try fewer --jobs.")


def _release(child: _Child, keep: bool) -> None:
    with _lock:
        study = _busy.pop(child)
        if keep and study not in _ended:
            _idle[study].append(child)
            return
    end(child.process)


def end_children(study: str) -> None:
    with _lock:
        _ended.add(study)
        idle = _idle.pop(study, [])
        for child, owner in _busy.items():
            if owner == study:
                child.process.kill()  # the thread that waits for it clears up
    for child in idle:
        end(child.process)


def serve() -> None:
    """A child's life: it answers requests until its parent has gone."""
    requests, answers = take_pipes()
    waiting: SimpleQueue[tuple[bytes | None, bytes, Sequence[bytes]]] = SimpleQueue()
    held: dict[str, Any] = {}

    def listen() -> None:
        try:
            while True:
                waiting.put(pickle.load(requests))
        finally:
            os._exit(0)

    def answer() -> Any:
        context, call, parts = waiting.get()
        held["pickled"] = context or held["pickled"]
        if "context" not in held:
            held["context"] = pickle.loads(held["pickled"])
        return pickle.loads(call)(held["context"], parts)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        result = attempt(answer)
        sys.stdout.flush()
        pickle.dump(result, answers)
        answers.flush()
