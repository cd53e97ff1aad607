"""The world of an operator, in which the future is not hidden but absent.

It carries the plant from the last decision to the next one, on the clock that a back-test uses.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sim.basics.arrays import Array, Columns
from sim.basics.errors import InputError, blame
from sim.basics.quantity import Lookup
from sim.markets.base import Bid, Gate
from sim.time.window import Span
from sim.world import World


@dataclass
class Orders:
    """What the operator asks for and tells."""

    gate: Gate | None  # the one to bid at
    stop: int  # the step after the last to decide
    awards: Mapping[str, Columns]  # by market, on the whole grid, or NaN


class LiveWorld(World):
    """It makes up no bid: any gate but the one asked for passes, and wins what the operator says it did."""

    def take(self, orders: Orders) -> None:
        self._orders = orders
        self.passed: list[Gate] = []  # with neither a bid nor an award
        self.assumed: list[Gate] = []  # auctions that have no price yet, whose fixed quantities stand
        self.lacks_plan = False  # whether a position came about that no bid's plan was made for

    def takes_part(self, market: str) -> bool:
        return True

    def close_gate(self, gate: Gate) -> None:
        if gate == self._orders.gate:
            super().close_gate(gate)
            return
        opens_day, is_given = self.plant.markets[gate.market].opens_day, bool(self._given(gate))
        if opens_day and is_given:
            span = Span(self.calendar, gate.start, gate.stop)
            with blame(f"Forecasting at the gate for {self.calendar.date(gate.day)}"):
                self._open_day(self._feed.at(gate.closes_s), span, self._book[gate.day])
        elif opens_day and gate.start < self._orders.stop:
            raise InputError(
                f"The day-ahead position for {self.calendar.date(gate.day)} is not known. Give the folder of "
                "that day's bid, or a later one, as --previous; or give its position_mwh in --awards."
            )
        elif not is_given and super().takes_part(gate.market):
            self.passed.append(gate)

    def publish_results(self, gate: Gate) -> bool:
        calls_for_plan = super().publish_results(gate)
        return self._book_given(gate) or calls_for_plan

    def correct_awards(self, before_s: int) -> None:
        """Books what the operator says of the gates that had closed by the last decision."""
        today = self.calendar.day_of(self.calendar.step_at(before_s))
        for day in range(max(today, self.calendar.first_day), today + 2):
            for name, market in self.plant.markets.items():
                for gate in self.plant.gates(name, self.calendar, day):
                    is_open = day in self._book.days and self._book[day].forecasts
                    if (
                        market.opens_day
                        and gate.closes_s <= before_s
                        and not is_open
                        and gate != self._orders.gate
                    ):
                        self.close_gate(gate)
                    if gate.results_s <= before_s:
                        self._book_given(gate)

    def settle(self, day: int) -> Columns:
        """The prices for that may not be out yet."""
        self._end_day(day)
        return {}

    def _given(self, gate: Gate) -> Columns:
        given = {}
        for key, whole in self._orders.awards.get(gate.market, {}).items():
            if not (lacking := np.isnan(values := whole[gate.start : gate.stop])).any():
                given[key] = values
            elif not lacking.all():
                raise InputError(
                    f"The awards give {key} in '{gate.market}' for only a part of what its gate trades, and "
                    f"not for {self.calendar.stamp(gate.start + int(lacking.argmax()))}. Give a row for "
                    "every step, with 0 where nothing was won."
                )
        return given

    def _book_given(self, gate: Gate) -> bool:
        """Says whether that calls for a new plan."""
        if not (given := self._given(gate)):
            return False
        schedule, opens_day = self._book[gate.day], self.plant.markets[gate.market].opens_day
        steps = slice(gate.start - schedule.start, gate.stop - schedule.start)
        held = schedule.awards.get(gate.market, {})
        is_news = (opens_day and not schedule.is_sold) or any(
            not np.allclose(values, held[key][steps] if key in held else 0.0, rtol=0, atol=1e-6)
            for key, values in given.items()
        )
        schedule.award(gate, given)
        schedule.is_sold |= opens_day
        self.lacks_plan |= is_news and schedule.is_sold
        return is_news and schedule.is_sold

    def _clearing_price(self, gate: Gate, bid: Bid) -> Array:
        """A gap within the prices means no result, but their end does not. There a fixed quantity stands."""
        name = self.plant.markets[gate.market].price
        price = self._truth[name].values
        is_due = np.arange(gate.start, gate.stop) <= np.flatnonzero(np.isfinite(price)).max(initial=-1)
        at_stake = ~is_due & (bid.quantities.any(axis=1) | bool(bid.groups))
        is_guess = at_stake.any() and not self._given(gate)
        if is_guess and bid.is_conditional:
            stamp = self.calendar.stamp(gate.start + int(at_stake.argmax()))
            raise InputError(
                f"series.{name} has no price for {stamp}, so what the bid in '{gate.market}' won cannot be "
                "worked out. Add the published prices, or give --awards."
            )
        if is_guess and self.plant.markets[gate.market].auction:
            self.assumed.append(gate)
        return np.where(is_due, price[gate.start : gate.stop], 0.0)

    def _realized(self, span: Span) -> Lookup:
        """What has not been measured is taken as it was forecast. Calls that are not known are left out."""
        expected, known = self._book[self.calendar.day_of(span.start)].forecasts, super()._realized(span)
        return lambda name: np.where(np.isnan(known(name)), expected.get(name, 0.0), known(name))
