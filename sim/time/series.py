"""Time series, and the one door through which decisions see them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from sim.basics.arrays import Array, IntArray
from sim.basics.errors import InputError, suggest
from sim.time.calendar import Calendar

Known = Literal["measured", "auction", "day_ahead", "always"]
KNOWN_LATEST_FIRST: tuple[Known, ...] = ("measured", "auction", "day_ahead", "always")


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

    `now` is the step under way, `day` is the latest delivery day whose gate has closed, and `cleared`
    says whether that day's auction has published its prices.
    """

    def __init__(
        self, calendar: Calendar, published: Mapping[str, _Published], now: int, day: int, cleared: bool
    ) -> None:
        self.calendar, self.now, self.day, self.cleared = calendar, now, day, cleared
        self._published = published

    @property
    def names(self) -> list[str]:
        return list(self._published)

    def known(self, name: str) -> Known:
        return self._find(name).known

    def cut(self, name: str) -> int:
        """The first step whose value is not yet due to be known."""
        match self._find(name).known:
            case "measured":
                return self.now
            case "auction":
                return int(self.calendar.day_starts[self.day + self.cleared])
            case "day_ahead":
                return int(self.calendar.day_starts[self.day + 1])
            case "always":
                return self.calendar.steps

    def values(self, name: str) -> Array:
        """Steps 0 to `cut(name)`, read-only, NaN where missing."""
        published, cut = self._find(name), self.cut(name)
        values = published.values[:cut]
        if (showable := published.showable(cut)) < cut:
            values = values.copy()
            values[showable:] = np.nan
        values.flags.writeable = False
        return values

    def series(self, name: str) -> pd.Series:
        """`values` as a pandas series on UTC times."""
        values = self.values(name)
        return pd.Series(values, self.calendar.times(0, len(values)), name=name, copy=True)

    def at_gate(self, day: int) -> "View":
        """What was known at the gate of this delivery day or an earlier one."""
        if not 1 <= day <= self.day:
            raise ValueError(f"The gate of day {day} is not in the past; the latest is day {self.day}.")
        return View(self.calendar, self._published, self.calendar.gate_step(day), day, cleared=False)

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

    def view(self, now: int, day: int, cleared: bool) -> View:
        view = View(self._calendar, self._published, now, day, cleared)
        for name, published in self._published.items():
            copied, due = self._copied[name], published.showable(view.cut(name))
            if due > copied:
                published.values[copied:due] = self._truth[name].values[copied:due]
                self._copied[name] = due
        return view

    def at_gate(self, day: int) -> View:
        return self.view(self._calendar.gate_step(day), day, cleared=False)
