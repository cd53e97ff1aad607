"""The plant's commitments for today and tomorrow, and the copies of them that a controller gets."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, overload

import numpy as np

from sim.basics.arrays import Array, Columns
from sim.delivery import Plan
from sim.markets.base import Bid, Gate
from sim.parts.component import Values
from sim.plant import Plant
from sim.schedule import DaySchedule
from sim.time.calendar import Calendar


class Book:
    def __init__(self, plant: Plant, calendar: Calendar) -> None:
        self._plant, self._calendar = plant, calendar
        self.days: dict[int, DaySchedule] = {}
        self.pending: dict[Gate, Bid] = {}  # bids that await their results

    def __getitem__(self, day: int) -> DaySchedule:
        if day not in self.days:
            start, stop = self._calendar.span(day)
            self.days[day] = DaySchedule(
                start, stop, {name: [{}] * (stop - start) for name in self._plant.parts}
            )
        return self.days[day]

    @property
    def sold(self) -> list[DaySchedule]:
        return [one for one in self.days.values() if one.is_sold]

    def follow(self, plan: Plan, start: int, stop: int) -> None:
        for schedule in self.days.values():
            schedule.follow(plan, start, stop)

    def position_mwh(self, first: int) -> Array:
        """In all markets, for the sold steps from `first` on."""
        return np.concatenate([[], *(one.position_mwh[max(first - one.start, 0) :] for one in self.sold)])

    def awards(self, first: int) -> dict[str, Columns]:
        """By market, for the steps from `first` to the last that has any."""
        found: dict[str, Columns] = {}
        steps = max((one.stop for one in self.days.values()), default=first) - first
        for one in self.days.values():
            for market, award in one.awards.items():
                for key, values in award.items():
                    whole = found.setdefault(market, {}).setdefault(key, np.zeros(steps))
                    whole[max(one.start - first, 0) : one.stop - first] = values[max(first - one.start, 0) :]
        return found

    def setpoints(self, first: int) -> dict[str, Sequence[Values]]:
        """By part, for the sold steps from `first` on."""
        sold = [(one, max(first - one.start, 0)) for one in self.sold]
        return {
            name: _Copies([row for one, t in sold for row in one.setpoints[name][t:]])
            for name in self._plant.parts
        }

    def to_json(self) -> dict[str, Any]:
        return {
            "origin_s": self._calendar.origin_s,
            "days": [schedule.to_json() for schedule in self.days.values()],
            "pending": [[vars(gate), _bid_to_json(bid)] for gate, bid in self.pending.items()],
        }

    def restore(self, stored: dict[str, Any]) -> None:
        """Steps are numbered anew, since data files may have gained or lost history."""
        shift, day_of = self._calendar.step_at(stored["origin_s"]), self._calendar.day_of

        def moved(one: dict[str, Any]) -> dict[str, Any]:
            return one | {"start": one["start"] + shift, "stop": one["stop"] + shift}

        commitments = [DaySchedule.from_json(moved(one)) for one in stored["days"]]
        self.days = {day_of(one.start): one for one in commitments}
        bids = [(Gate(**moved(gate)), _bid_from_json(bid)) for gate, bid in stored["pending"]]
        self.pending = {replace(gate, day=day_of(gate.start)): bid for gate, bid in bids}


def _bid_to_json(bid: Bid) -> list[Any]:
    pairs = [(bid.prices, bid.quantities), bid.range_mwh or (), *bid.groups]
    return [[array.tolist() for array in pair] for pair in pairs]


def _bid_from_json(stored: list[Any]) -> Bid:
    pairs: list[Any] = [tuple(np.array(values, float) for values in pair) for pair in stored]
    (prices, quantities), range_mwh, *groups = pairs
    return Bid(prices, quantities, tuple(groups), range_mwh or None)


class _Copies(Sequence[Values]):
    """Setpoints that are copied as they are read, since most are never looked at."""

    def __init__(self, rows: list[Values]) -> None:
        self._rows = rows

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Values]:
        return map(dict, self._rows)

    @overload
    def __getitem__(self, place: int) -> Values: ...
    @overload
    def __getitem__(self, place: slice) -> Sequence[Values]: ...
    def __getitem__(self, place: int | slice) -> Values | Sequence[Values]:
        return (
            [dict(row) for row in self._rows[place]] if isinstance(place, slice) else dict(self._rows[place])
        )
