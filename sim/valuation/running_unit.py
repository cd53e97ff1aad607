"""The terminal value of a unit's being on: a start that it saves, or a loss that it must still run at."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sim.basics.arrays import Array
from sim.basics.quantity import Quantity
from sim.parts.blocks import parameter
from sim.time.window import LongTermScenarios, Window

# The outlook lasts for some of the unit's shortest cycles of running and resting, and for as long as a thin
# margin takes to pay for a start. Looking further costs time, for hours that bear less on the first.
_CYCLES_AHEAD = 3
_THIN_MARGIN_PER_MWH = 5
_LEAST_HOURS = 24
_MOST_HOURS = 31 * 24


def value_running_unit(block: Any, is_on: Any) -> Any:
    """Adds the parameter `on_worth` to a block, and returns the terminal value of the status `is_on`."""
    block.on_worth = parameter()
    return block.on_worth * is_on


@dataclass(frozen=True)
class RunningUnit:
    """A unit that is committed on and off.

    Attributes:
        min_mw: Its least output while on.
        max_mw: Its most output.
        min_up_hours: Its shortest run.
        min_down_hours: Its shortest rest.
        must_run: Whether it has to stay on, which leaves nothing to value.
        start_cost: The cost of a start.
        no_load_cost: The cost of an hour on.
        quantities: Its inputs that vary in time, `availability` among them if it has outages.
        output_cost_per_h: The cost of an hour at some output, given those inputs.
    """

    min_mw: float
    max_mw: float
    min_up_hours: float
    min_down_hours: float
    must_run: bool
    start_cost: float
    no_load_cost: float
    quantities: Mapping[str, Quantity]
    output_cost_per_h: Callable[[float, Mapping[str, Array]], Array | float]

    def parameters(self, window: Window, cache_key: Hashable) -> dict[str, ArrayLike]:
        """`on_worth`: how much more the best later commitment earns if the unit begins it on."""
        future = window.terminal.future
        if not future or not window.hours_left or self.must_run:
            return {"on_worth": 0.0}
        return {"on_worth": future.remembered(cache_key, lambda: self._on_worth(future, window.hours_left))}

    def _on_worth(self, future: LongTermScenarios, hours_left: float) -> float:
        payback_hours = self.start_cost / (_THIN_MARGIN_PER_MWH * self.max_mw)
        wanted_hours = _CYCLES_AHEAD * (self.min_up_hours + self.min_down_hours) + payback_hours
        hours = ceil(min(max(wanted_hours, _LEAST_HOURS), _MOST_HOURS, hours_left))
        margins = self._hourly_margins(future, hours)
        gain = 0.0
        for cumulative_margin in margins.cumsum(axis=1).tolist():
            gain += self._gain_from_being_on(cumulative_margin)
        return gain / len(margins)

    def _hourly_margins(self, future: LongTermScenarios, hours: int) -> Array:
        """By path and hour, what being on earns at the better of the least and the most output."""
        inputs = {key: future.paths(quantity, hours) for key, quantity in self.quantities.items()}

        def margin_at(output_mw: float) -> Any:
            revenue = sum(mw * price for mw, price in future.outlets(0.0, output_mw, hours))
            return revenue - self.output_cost_per_h(output_mw, inputs)

        best = np.maximum(margin_at(self.min_mw), margin_at(self.max_mw))
        return np.asarray((best - self.no_load_cost) * inputs.get("availability", 1.0))

    def _gain_from_being_on(self, cumulative_margin: list[float]) -> float:
        """Solves one path's unit commitment backwards, by dynamic programming."""
        hours = len(cumulative_margin)
        up = max(ceil(self.min_up_hours), 1)
        down = max(ceil(self.min_down_hours), 1)
        start_cost = self.start_cost
        earned_before = [0.0, *cumulative_margin] + [cumulative_margin[-1]] * up

        # The best profit from each hour on, for a unit that is then on, or off, and is free to switch.
        if_on = [0.0] * (hours + up)
        if_off = [0.0] * (hours + down)
        for hour in reversed(range(hours)):
            starting = earned_before[hour + up] - earned_before[hour] - start_cost + if_on[hour + up]
            waiting = if_off[hour + 1]
            running = earned_before[hour + 1] - earned_before[hour] + if_on[hour + 1]
            stopping = if_off[hour + down]
            if_off[hour] = starting if starting > waiting else waiting  # quicker than max()
            if_on[hour] = running if running > stopping else stopping
        return if_on[0] - if_off[0]
