"""The terminal value of energy that flexible demand has drawn ahead of need."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple

from numpy.typing import ArrayLike

from sim.basics.arrays import Array
from sim.time.window import LongTermScenarios, Window
from sim.valuation.curve import WORTHLESS, ValueCurve, value_segments
from sim.valuation.recursion import FinalUse, StockOutlook, Use, highest_earning, hours_ahead, value_curve

# A buffer with little or no demand in the window is taken to turn over in a week.
_LONGEST_TURNOVER_HOURS = 168


class BufferFlows(NamedTuple):
    """What can fill a buffer and what drains it, by path and hour."""

    most_mw: Array  # that can be drawn from the grid
    efficiency: Array  # MWh into the buffer for each MWh drawn
    value: Array  # earned for each MWh drawn
    demand_mw: Array  # taken from the buffer


@dataclass(frozen=True)
class DemandBuffer:
    """Energy in a buffer that is filled from the grid and drained by a demand, such as a heat store.

    Attributes:
        size_mwh: The most that it may hold at the window's end.
        demand_mw: The demand in each step of the window.
        hourly_retention: The share of the content that is still there after an hour.
        shed_cost: The cost of each MWh of demand that is not met. At 0, failing is a last resort.
        due_in_hours: If it must instead be full by a deadline, the hours from the window's end until then.
        later_flows: Its flows over so many hours after the window.
    """

    size_mwh: float
    demand_mw: Array
    hourly_retention: float
    shed_cost: float
    due_in_hours: int | None
    later_flows: Callable[[LongTermScenarios, int], BufferFlows]

    def parameters(self, window: Window, cache_key: Hashable) -> dict[str, ArrayLike]:
        """The segments of the buffer's value curve."""
        future = window.terminal.future
        curve = WORTHLESS
        if future and window.hours_left and self.size_mwh:
            curve = future.remembered(cache_key, lambda: self._curve(future, window.hours_left))
        return dict(value_segments(curve, self.size_mwh))

    def _curve(self, future: LongTermScenarios, hours_left: float) -> ValueCurve:
        """A MWh in the buffer saves drawing one later, or at worst leaving one unmet."""
        drain_mw = max(float(self.demand_mw.mean()), self.size_mwh / _LONGEST_TURNOVER_HOURS)
        turnover_hours = self.size_mwh / drain_mw
        hours = self.due_in_hours or hours_ahead(turnover_hours, hours_left)
        flows = self.later_flows(future, hours)

        uses = []
        for mw, price in future.outlets(-flows.most_mw, 0.0, hours):
            uses.append(Use(mw * flows.efficiency, (price - flows.value) / flows.efficiency))
        above_any_draw = 3 * highest_earning(uses) + 1
        failure_cost = self.shed_cost or above_any_draw

        final_uses: list[FinalUse] | None
        if self.due_in_hours:
            final_uses = [FinalUse(self.size_mwh, failure_cost)]
        else:
            uses.append(Use(flows.demand_mw, failure_cost))
            final_uses = [FinalUse(self.size_mwh, 0.0)] if hours >= hours_left else None
        outlook = StockOutlook(
            size=self.size_mwh,
            hours=hours,
            uses=uses,
            final_uses=final_uses,
            inflow=flows.most_mw * flows.efficiency,
            turnover_hours=turnover_hours,
            hourly_retention=self.hourly_retention,
        )
        return value_curve(outlook)
