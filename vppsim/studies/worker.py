"""A study's processes on a Dask worker live only as long as the worker holds the study's scenario.

The scheduler takes that away when the client has gone, however it ended.
"""

import threading
import time
import uuid
from collections.abc import Container
from typing import Any

from vppsim.studies.child import end_children, in_child

_LOOK_EVERY_S = 0.5

_lock = threading.Lock()
# A worker may lose a scenario and get it again, so each stay has a name of its own. By worker and study.
_stays: dict[tuple[str, str], str] = {}


def context_key(study: str) -> str:
    return f"scenario-{study}"


def on_worker(study: str, context: bytes, call: bytes, *parts: bytes) -> Any:
    from distributed import get_worker

    worker = get_worker()
    with _lock:
        if (stay := _stays.get((worker.id, study))) is None:
            stay = _stays[worker.id, study] = uuid.uuid4().hex
            threading.Thread(target=_watch, args=(worker.id, study, worker.data), daemon=True).start()
    return in_child(stay, context, call, *parts)


def _watch(worker: str, study: str, held: Container[str]) -> None:
    while True:
        time.sleep(_LOOK_EVERY_S)
        with _lock:
            if context_key(study) not in held:
                stay = _stays.pop((worker, study))
                break
    end_children(stay)
