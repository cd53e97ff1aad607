"""The terminal value of a contract's balance: energy delivered ahead of the contract, or behind it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sim.basics.arrays import Array
from sim.basics.quantity import Quantity
from sim.parts.blocks import parameter
from sim.time.window import LongTermScenarios, Window
from sim.valuation.curve import SEGMENTS, WORTHLESS, ValueCurve, value_segments, value_stock
from sim.valuation.recursion import FinalUse, StockOutlook, Use, value_curve


def value_balance(block: Any, balance_mwh: Any) -> Any:
    """Adds a value curve to a block, and returns the terminal value of `balance_mwh`.

    The balance must lie within ±`room`, which the rest of its period can still work off. So the stock is the
    balance plus that room. Its worth at a balance of zero, `idle_worth`, is taken off.
    """
    block.room = parameter()
    block.idle_worth = parameter()
    return value_stock(block, balance_mwh + block.room) - block.idle_worth


@dataclass(frozen=True)
class ContractBalance:
    """The net deviation from a contract whose delivery may vary within a band.

    Attributes:
        price: What the contract pays for a MWh.
        penalty: The cost of each MWh of balance that is left when the period closes.
        steps_left: The steps after the window in which the balance can be worked off.
        usable_share: The share of the later band that a plan may count on.
        later_tolerance_mw: By how much delivery may differ, either way, in so many steps after the window.
    """

    price: Quantity
    penalty: float
    steps_left: int
    usable_share: float
    later_tolerance_mw: Callable[[LongTermScenarios, int], Array]

    def parameters(self, window: Window, cache_key: Hashable) -> dict[str, ArrayLike]:
        """The parameters of `value_balance`."""
        future = window.terminal.future
        room_mwh = 0.0
        curve = WORTHLESS
        if future and self.steps_left:
            room_mwh, curve = future.remembered(cache_key, lambda: self._room_and_curve(future, window))
        segments = value_segments(curve, 2 * room_mwh)
        width_mwh = segments["width"] * self.usable_share
        return {
            "room": room_mwh * self.usable_share,
            "idle_worth": (segments["worth"] * width_mwh)[: SEGMENTS // 2].sum(),
            "worth": segments["worth"],
            "width": width_mwh,
        }

    def _room_and_curve(self, future: LongTermScenarios, window: Window) -> tuple[float, ValueCurve]:
        """A MWh delivered early frees one to sell at the spot price later, or else pays the penalty."""
        steps_per_hour = window.span.calendar.steps_per_hour
        hours = ceil(self.steps_left / steps_per_hour)
        tolerance_mw = self.later_tolerance_mw(future, self.steps_left)
        hourly_room_mwh = np.add.reduceat(tolerance_mw, np.arange(hours) * steps_per_hour) * window.step_hours
        room_mwh = float(hourly_room_mwh.sum())
        spread = future.spot(hours) - future.paths(self.price, hours)
        outlook = StockOutlook(
            size=2 * room_mwh,
            hours=hours,
            uses=[Use(2 * hourly_room_mwh, spread.clip(-self.penalty, self.penalty))],
            final_uses=[FinalUse(2 * room_mwh, -self.penalty)],
        )
        return room_mwh, value_curve(outlook)
