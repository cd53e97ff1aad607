"""Time series, and the one door through which decisions see them."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import time
from typing import TYPE_CHECKING

import numpy as np

from sim.basics.arrays import Array, IntArray
from sim.basics.errors import InputError, suggest
from sim.time.calendar import Calendar
from sim.time.known import Delayed, Known

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Series:
    """True values on the calendar's whole grid, NaN where there are none.

    `needs[i]` is how many leading steps must be known before value `i` may be shown; it never falls.
    It exceeds `i + 1` where the value draws on later data: inside a filled gap, or where one coarse
    measurement is held across several steps. None means `i + 1` throughout.
    """

    values: Array
    known: Known = "measured"
    needs: IntArray | None = None


@dataclass(frozen=True)
class _Published:
    """The part of a series that has come out so far. The rest of `values` is NaN."""

    values: Array
    known: Known
    needs: IntArray | None

    def showable(self, cut: int) -> int:
        return cut if self.needs is None else int(self.needs.searchsorted(cut, side="right"))


class View:
    """What is known at one moment. It holds no later value, so none can be reached by accident.

    `now` is the step under way, and `day` the latest delivery day whose gate has closed. That is the
    day-ahead gate, unless the view is anchored at another time of the day before.
    """

    def __init__(
        self,
        calendar: Calendar,
        published: Mapping[str, _Published],
        moment_s: int,
        anchor: time | None = None,
    ) -> None:
        self.calendar, self.moment_s, self.now = calendar, moment_s, calendar.step_at(moment_s)
        self.anchor = calendar.gate_closure if anchor is None else anchor
        self._published, self._gates_s = published, calendar.gates_s(self.anchor)
        self.day = bisect_right(self._gates_s, moment_s) - 1
        self._values: dict[str, Array] = {}

    @property
    def cleared(self) -> bool:
        """Whether the day-ahead auction for `day` has published its prices."""
        return self._cut("auction") > int(self.calendar.day_starts[self.day])

    @property
    def gate_s(self) -> int:
        """When the gate for `day` closed."""
        return self._gates_s[self.day]

    @property
    def names(self) -> list[str]:
        return list(self._published)

    def known(self, name: str) -> Known:
        return self._find(name).known

    def is_auctioned(self, name: str) -> bool:
        daily = self.calendar.daily(self.known(name))
        return daily is not None and daily.wait_s > 0

    def cut(self, name: str) -> int:
        """The first step whose value is not yet due to be known."""
        return len(self.values(name))

    def _cut(self, known: Known) -> int:
        calendar = self.calendar
        if known == "measured":
            return self.now
        if daily := calendar.daily(known):
            return int(calendar.day_starts[bisect_right(calendar.moments_s(daily), self.moment_s)])
        if isinstance(known, Delayed):
            return max(calendar.step_at(self.moment_s - round(3600 * known.delay_hours)), 0)
        return calendar.steps

    def values(self, name: str) -> Array:
        """Steps 0 to `cut(name)`, read-only, NaN where missing."""
        if name not in self._values:
            published = self._find(name)
            values = published.values[: (cut := self._cut(published.known))]
            if (showable := published.showable(cut)) < cut:
                values = values.copy()
                values[showable:] = np.nan
            values.flags.writeable = False
            self._values[name] = values
        return self._values[name]

    def between(self, name: str, start: int, stop: int) -> Array:
        """Steps `start` to `stop`, NaN where missing or not yet known."""
        known = self.values(name)[start:stop]
        if len(known) == stop - start:
            return known
        values = np.full(stop - start, np.nan)
        values[: len(known)] = known
        return values

    def series(self, name: str) -> "pd.Series":
        """`values` as a pandas series on UTC times."""
        import pandas as pd  # slow to load, and forecasts need none

        values = self.values(name)
        return pd.Series(values, self.calendar.times(0, len(values)), name=name, copy=True)

    def at_gate(self, day: int) -> "View":
        """What was known at the gate of this delivery day or an earlier one."""
        if not 1 <= day <= self.day:
            raise ValueError(f"The gate of day {day} is not in the past; the latest is day {self.day}.")
        if self._gates_s[day] == self.moment_s:
            return self
        return View(self.calendar, self._published, self._gates_s[day], self.anchor)

    def anchored(self, anchor: time) -> "View":
        """The same knowledge, with days counted from a gate at this time of the day before."""
        return self if anchor == self.anchor else View(self.calendar, self._published, self.moment_s, anchor)

    def due(self, name: str) -> int:
        """How many leading values the feed must have copied by now."""
        return (published := self._published[name]).showable(self._cut(published.known))

    def _find(self, name: str) -> _Published:
        if name not in self._published:
            raise InputError(f"There is no series '{name}'. {suggest(name, self._published)}")
        return self._published[name]


class Feed:
    """Holds the truth, and copies each value into the views' buffers when it becomes known."""

    def __init__(self, calendar: Calendar, truth: Mapping[str, Series]) -> None:
        self._calendar, self._truth = calendar, truth
        self._published = {
            name: _Published(np.full(calendar.steps, np.nan), series.known, series.needs)
            for name, series in truth.items()
        }
        self._copied = dict.fromkeys(truth, 0)

    def at(self, moment_s: int) -> View:
        view = View(self._calendar, self._published, moment_s)
        for name, published in self._published.items():
            if (due := view.due(name)) > (copied := self._copied[name]):
                published.values[copied:due] = self._truth[name].values[copied:due]
                self._copied[name] = due
        return view

    def at_gate(self, day: int) -> View:
        """At the day-ahead gate."""
        return self.at(self._calendar.gates_s(self._calendar.gate_closure)[day])
