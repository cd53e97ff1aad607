"""Forecasts and scenarios made on a second core, while the simulation is still on earlier days.

Each is a pure function of what was known at its gate, and is handed over only once that gate has come. The
run never waits: what has not arrived, it makes itself. So the second process changes no result.
"""

import os
import pickle
import threading
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from time import monotonic
from typing import IO, Self

from forecasts.outlook import Outlook
from forecasts.sharing import Order, Shared
from sim.basics.processes import Python, end, start_python, take_pipes
from sim.time.calendar import Calendar
from sim.time.known import DAY_S, is_measured
from sim.time.series import Feed, Series

_LEAD_DAYS = 7  # scenarios for a nearer day would come too late, and keep the forecasts from catching up
_MOST_WAITING = 60  # gates
_SEND_EVERY_S = 0.02  # each message interrupts the run


class Ahead:
    """The process starts on entry, so that it loads its libraries while the run reads its data."""

    def __init__(self) -> None:
        self._process: Python | None = None
        self._listener: threading.Thread | None = None
        self._arrived: deque[tuple[int, Shared]] = deque()
        self._moment_s, self._is_over = 0, threading.Event()

    def __enter__(self) -> Self:
        with suppress(OSError):
            self._process = start_python(serve, quiet=True)
        return self

    def __exit__(self, *_: object) -> None:
        if self._process:
            self._is_over.set()
            self._process.kill()
            if self._listener:
                self._listener.join()
            end(self._process)

    def begin(
        self,
        outlook: Outlook,
        calendar: Calendar,
        truth: Mapping[str, Series],
        days: range,
        days_back: int = 0,
    ) -> None:
        """`outlook` must be unused so far. The run learns from the errors of `days_back` before `days`."""
        self._outlook = outlook
        if self._process and outlook.can_work_ahead:
            calendar.clock_minutes  # noqa: B018  (once it is cached, the second process needs no pandas)
            request = pickle.dumps((outlook, calendar, dict(truth), days, days_back))
            self._listener = threading.Thread(target=self._listen, args=[self._process, request], daemon=True)
            self._listener.start()

    def hand_over(self, moment_s: int) -> None:
        """Gives the outlook the forecasts whose gates are not later than this."""
        self._moment_s = moment_s
        while self._arrived and self._arrived[0][0] <= moment_s:
            self._outlook.preload(self._arrived.popleft()[1])

    @property
    def _is_full(self) -> bool:
        """Forecasts are kept for the whole run anyway, but many days' scenarios would fill the memory."""
        return bool(self._outlook.orders) and len(self._arrived) > _MOST_WAITING

    def _listen(self, process: Python, request: bytes) -> None:
        requests, answers = process.stdin, process.stdout
        assert requests and answers
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            requests.write(request)
            requests.flush()
            while True:
                while self._is_full and not self._is_over.wait(_SEND_EVERY_S):
                    pass
                self._arrived.extend(pickle.load(answers))
                with suppress(OSError):  # it may have ended, and its answers are still to be read
                    pickle.dump((self._moment_s, self._outlook.orders[:]), requests)
                    requests.flush()


def serve() -> None:
    """The second process. It ends with the last day, or when nobody listens any more."""
    status = 1
    try:
        _work(*take_pipes())
        status = 0
    finally:
        os._exit(status)  # Python would abort on the thread that is still reading


def _work(requests: IO[bytes], answers: IO[bytes]) -> None:
    outlook, calendar, truth, days, days_back = pickle.load(requests)
    news: deque[tuple[int, list[Order]]] = deque([(0, outlook.orders[:])], 1)  # the run's moment and orders

    def listen() -> None:
        while True:
            news.append(pickle.load(requests))

    threading.Thread(target=listen, daemon=True).start()
    feed, issues, sent_at = Feed(calendar, truth), [], monotonic()
    # The run needs the price first, and makes its past forecasts itself meanwhile.
    measured = [name for name, series in truth.items() if is_measured(series.known)]
    for day in range(max(days.start - days_back, 1), days.stop):
        eve = feed.at(calendar.start_s(calendar.span(day)[0]) - 1)
        moment_s, orders = news[0]
        is_ahead = day in days and eve.moment_s > moment_s + _LEAD_DAYS * DAY_S
        issues += outlook.issues(eve, truth if day in days else measured, orders if is_ahead else ())
        if monotonic() > sent_at + _SEND_EVERY_S or day == days[-1]:
            pickle.dump(issues, answers)
            answers.flush()
            issues, sent_at = [], monotonic()
