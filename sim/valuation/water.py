"""Water values: what a river's water is worth at a window's end, and how much its obligations will need.

Volumes are in m³/s·h, the water that 1 m³/s brings in an hour.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike

from sim.basics.arrays import Array
from sim.basics.quantity import Quantity
from sim.parts.blocks import declare, parameter
from sim.time.window import LongTermScenarios, Window
from sim.valuation.curve import WORTHLESS, ValueCurve, value_segments, value_stock
from sim.valuation.recursion import (
    MOST_HOURS,
    FinalUse,
    StockOutlook,
    Use,
    highest_earning,
    hours_ahead,
    share_in_service,
    value_curve,
)

# Water is kept back for the minimum flows of this long. Longer outlasts more droughts, and sells less.
_MIN_FLOW_HOURS = 90 * 24
# Water that those flows will lack costs this many times what it could earn in all the turbines.
_LACK_COST_FACTOR = 3
# A reservoir empties at its turbines' pace, and fills at the river's, which is about a third of that.
_TURNOVER_PER_EMPTYING = 4
# The fine segments of a value curve begin no higher than this share of the reservoirs, even in a flood.
_HIGHEST_FIRST_EDGE = 0.75


class Lag(NamedTuple):
    """A share of a dam's release, and the steps after which it reaches the next dam."""

    steps: int
    share: float


def longest_lag(lags_by_feeder: Iterable[Sequence[Lag]]) -> int:
    """The most steps for which water is on its way to a dam from those just above it."""
    return max((lag.steps for lags in lags_by_feeder for lag in lags), default=0)


def arrivals_m3s(queue_m3s: Sequence[float], start: int, steps: int) -> Array:
    """Some steps of a queue of arriving water, with zeros after its end."""
    arriving_m3s = np.zeros(steps)
    known_m3s = queue_m3s[start : start + steps]
    arriving_m3s[: len(known_m3s)] = known_m3s
    return arriving_m3s


def value_water(
    dam: Any, volume: Any, size: float, in_transit_m3s: Sequence[Any], feeders: Sequence[Any], hours: float
) -> Any:
    """Adds a value curve to a dam's block, and returns what its turbines will earn from the water above them.

    The water balance runs on while releases are in transit, and must end with a `reserve` for later minimum
    flows and the final volume. Both rest on guesses, so they are soft constraints: water may `lack`, at a
    price above any sale.

    Args:
        dam: The block.
        volume: What its reservoir holds at the window's end.
        size: The most that its reservoir holds.
        in_transit_m3s: The window's releases from upstream that arrive in each step after it.
        feeders: The blocks of the dams just above, on which this has been called already.
        hours: The length of a step.
    """
    later = range(len(in_transit_m3s))
    declare(dam, stock_unit="m³/s·h")
    dam.on_its_way = parameter()
    dam.later_gain = parameter(later)
    dam.reserve = parameter()
    dam.lack_cost = parameter()
    dam.later_volume = pyo.Var(later, bounds=(0, size))
    dam.lack = pyo.Var(range(len(later) + 1), bounds=(0, None))
    volumes = [volume, *dam.later_volume.values()]

    def later_balance(d: Any, j: int) -> Any:
        return volumes[j + 1] <= volumes[j] + hours * (d.later_gain[j] + in_transit_m3s[j]) + d.lack[j]

    dam.later_balance = pyo.Constraint(later, rule=later_balance)
    dam.reserved = pyo.Constraint(expr=volumes[-1] + dam.lack[len(later)] >= dam.reserve)
    upstream = sum(feeder.above for feeder in feeders)
    dam.above = pyo.Expression(expr=volume + hours * sum(in_transit_m3s) + dam.on_its_way + upstream)
    return value_stock(dam, dam.above) - dam.lack_cost * sum(dam.lack.values())


@dataclass(frozen=True)
class Reservoir:
    """One dam of a river, at the start of a window.

    Attributes:
        block: The name of its Pyomo block.
        size: Its usable volume.
        stored: What it holds of that.
        final: What it must hold of that at the period's end.
        arriving_m3s: Water from upstream that was released before the window, by the step of its arrival.
        inflow_m3s: Its natural inflow.
        mean_flow_m3s: What passes it over the window if no reservoir's level changes.
        environmental_m3s: The least flow that bypasses its turbines.
        mean_environmental_m3s: The mean of that over the window.
        mw_per_m3s: The power that its turbines make from a flow.
        min_flow_m3s: The least flow through them.
        max_flow_m3s: The most flow through them.
        flow_range_m3s: Those two, given the share of the turbines that is in service.
        downstream: The dam that receives its water.
        lags: When that water gets there.
    """

    block: str
    size: float
    stored: float
    final: float
    arriving_m3s: Sequence[float]
    inflow_m3s: Quantity
    mean_flow_m3s: float
    environmental_m3s: Quantity
    mean_environmental_m3s: float
    mw_per_m3s: float
    min_flow_m3s: float
    max_flow_m3s: float
    flow_range_m3s: Callable[[Any], tuple[Any, Any]]
    downstream: str | None
    lags: Sequence[Lag]


@dataclass(frozen=True)
class RiverWater:
    """The water in a river's reservoirs. Each dam values all the water that has yet to pass its turbines.

    Attributes:
        reservoirs: By name, from the top of the river down.
        availability: The share of the turbines that is in service, if they have outages.
    """

    reservoirs: Mapping[str, Reservoir]
    availability: Quantity | None

    def parameters(self, window: Window, cache_key: Hashable) -> dict[str, ArrayLike]:
        """The parameters of `value_water`, for every dam."""
        steps = window.span.steps
        hours = window.step_hours
        required_m3s = self._required_releases_m3s(window)
        river_mw_per_m3s = sum(dam.mw_per_m3s for dam in self.reservoirs.values())
        lack_cost = _LACK_COST_FACTOR * _highest_price(window) * river_mw_per_m3s

        values: dict[str, ArrayLike] = {}
        water_above: dict[str, float] = {}
        for name, dam in self.reservoirs.items():
            upstream = sum(water_above[feeder] for feeder in self._feeders[name])
            water_above[name] = dam.stored + hours * sum(dam.arriving_m3s) + upstream
            own = {
                **self._segments(name, water_above[name], window, cache_key),
                **self._reserve(name, required_m3s, window),
                "on_its_way": hours * sum(dam.arriving_m3s[steps:]),
                "lack_cost": lack_cost,
            }
            for key, value in own.items():
                values[f"{dam.block}.{key}"] = value
        return values

    @cached_property
    def _feeders(self) -> dict[str, dict[str, Reservoir]]:
        """For each dam, those that release straight into it."""
        feeders: dict[str, dict[str, Reservoir]] = {name: {} for name in self.reservoirs}
        for name, dam in self.reservoirs.items():
            if dam.downstream is not None:
                feeders[dam.downstream][name] = dam
        return feeders

    def _basin(self, name: str) -> list[Reservoir]:
        """A dam and all those above it."""
        basin = [self.reservoirs[name]]
        for feeder in self._feeders[name]:
            basin += self._basin(feeder)
        return basin

    def _segments(
        self, name: str, water_above: float, window: Window, cache_key: Hashable
    ) -> dict[str, Array]:
        """The segments of a dam's value curve, over the volumes that the window can leave above it."""
        dam = self.reservoirs[name]
        size = sum(one.size for one in self._basin(name))
        future = window.terminal.future
        curve = WORTHLESS
        if future and window.hours_left:
            curve = future.remembered(
                (cache_key, name), lambda: self._curve(name, size, future, window.hours_left)
            )
        most = water_above + dam.mean_flow_m3s * window.span.steps * window.step_hours
        most_release_m3s = dam.max_flow_m3s + dam.mean_environmental_m3s
        least = most - most_release_m3s * window.span.steps * window.step_hours
        return value_segments(curve, most, min(least, _HIGHEST_FIRST_EDGE * size), min(most, size))

    def _curve(self, name: str, size: float, future: LongTermScenarios, hours_left: float) -> ValueCurve:
        """To one dam, all the reservoirs above it are one of this `size`. Water is turbined or spilled."""
        dam = self.reservoirs[name]
        turnover_hours = _TURNOVER_PER_EMPTYING * size / dam.max_flow_m3s
        hours = hours_ahead(turnover_hours, hours_left)
        final = sum(one.final for one in self._basin(name))
        inflow_m3s = self._usable_inflow_m3s(name, future, hours)
        driest_refill = (inflow_m3s - dam.min_flow_m3s).sum(axis=1).min()
        if final and driest_refill < final:  # then today's level bears on the final one, however far off
            hours = int(np.ceil(min(hours_left, MOST_HOURS)))
            inflow_m3s = self._usable_inflow_m3s(name, future, hours)
        least_m3s, most_m3s = dam.flow_range_m3s(share_in_service(future, self.availability, hours))

        # The dams run together, so each has its part of what the grid lets out.
        river_mw = sum(one.mw_per_m3s * one.max_flow_m3s for one in self.reservoirs.values())
        river_mw_per_m3s = river_mw / dam.max_flow_m3s
        outlets = future.outlets(least_m3s * river_mw_per_m3s, most_m3s * river_mw_per_m3s, hours)
        uses = [Use(mw / river_mw_per_m3s, price * dam.mw_per_m3s) for mw, price in outlets]
        final_uses = [FinalUse(size, 0.0)]
        if final:
            final_uses.append(FinalUse(final, _LACK_COST_FACTOR * highest_earning(uses)))
        outlook = StockOutlook(
            size=size,
            hours=hours,
            uses=uses,
            final_uses=final_uses if hours >= hours_left else None,
            inflow=inflow_m3s - least_m3s,
            turnover_hours=turnover_hours,
            spills=True,
        )
        return value_curve(outlook)

    def _usable_inflow_m3s(self, name: str, future: LongTermScenarios, hours: int) -> Array:
        """By path and hour, what enters the river above a dam, less what must bypass its turbines."""
        inflow_m3s = sum(future.paths(one.inflow_m3s, hours).clip(0) for one in self._basin(name))
        return np.asarray(inflow_m3s - future.paths(self.reservoirs[name].environmental_m3s, hours).clip(0))

    def _required_releases_m3s(self, window: Window) -> dict[str, float]:
        """The least that each dam must release on average: for its own obligations, or those below.

        What a dam's mean flow lacks is shared among its feeders by the size of their reservoirs.
        """
        required_m3s: dict[str, float] = {}
        for name, dam in reversed(list(self.reservoirs.items())):
            required_m3s[name] = dam.min_flow_m3s + _coming_environmental_m3s(dam, window)
            below = dam.downstream
            if not below:
                continue
            feeders_size = sum(feeder.size for feeder in self._feeders[below].values())
            lacking_m3s = required_m3s[below] - self.reservoirs[below].mean_flow_m3s
            if lacking_m3s > 0 and feeders_size:
                own_part_m3s = lacking_m3s * dam.size / feeders_size
                required_m3s[name] = max(required_m3s[name], dam.mean_flow_m3s + own_part_m3s)
        return required_m3s

    def _reserve(self, name: str, required_m3s: Mapping[str, float], window: Window) -> dict[str, ArrayLike]:
        """A dam's net gain in each later step while water is in transit, and the volume needed after that."""
        dam = self.reservoirs[name]
        feeders = self._feeders[name]
        future = window.terminal.future
        hours = window.step_hours
        transit_steps = longest_lag(feeder.lags for feeder in feeders.values())
        min_flow_steps = _min_flow_steps(window) if required_m3s[name] else 0
        steps = round(min(window.hours_left, MOST_HOURS) / hours) if dam.final else min_flow_steps

        gain_m3s = np.zeros(max(steps, transit_steps))
        if steps and future:
            gain_m3s[:steps] = future.values(dam.inflow_m3s, steps).clip(0) - required_m3s[name]
            if dam.environmental_m3s:  # the required release counts only its mean, and not its seasons
                environmental_m3s = future.values(dam.environmental_m3s, steps).clip(0)
                gain_m3s[:steps] -= environmental_m3s - _coming_environmental_m3s(dam, window)
            gain_m3s[:steps] += arrivals_m3s(dam.arriving_m3s, window.span.steps, steps)
            for feeder_name, feeder in feeders.items():
                release_m3s = max(feeder.mean_flow_m3s, required_m3s[feeder_name])
                for lag in feeder.lags:
                    gain_m3s[lag.steps : steps] += lag.share * release_m3s
        reserve = -np.cumsum(gain_m3s[transit_steps:min_flow_steps]).min(initial=0.0) * hours

        steps_to_end = window.span.calendar.steps - window.span.stop
        if dam.final and steps_to_end:
            refill = gain_m3s[transit_steps:].sum() * hours
            if not future:  # with no outlook, the window's own flows are taken to last
                refill = (dam.mean_flow_m3s - required_m3s[name]) * steps_to_end * hours
            kept_upstream = sum(max(one.final - one.stored, 0.0) for one in self._basin(name)[1:])
            reserve = max(reserve, dam.final - refill + min(kept_upstream, max(refill, 0.0)))
        return {"later_gain": gain_m3s[:transit_steps], "reserve": min(reserve, dam.size)}


def _min_flow_steps(window: Window) -> int:
    """The steps after a window for whose minimum and environmental flows water is kept back."""
    return round(min(window.hours_left, _MIN_FLOW_HOURS) / window.step_hours)


def _coming_environmental_m3s(dam: Reservoir, window: Window) -> float:
    """A dam's mean environmental flow over those steps, or with no outlook over the window itself."""
    future = window.terminal.future
    steps = _min_flow_steps(window)
    if not (dam.environmental_m3s and future and steps):
        return dam.mean_environmental_m3s
    return float(future.values(dam.environmental_m3s, steps).clip(0).mean())


def _highest_price(window: Window) -> float:
    """The largest price, of either sign, in a window and the hour after it. It is at least a money unit."""
    prices = [window.price]
    future = window.terminal.future
    if future and window.hours_left:
        prices += [price for _, price in future.outlets(0.0, 0.0, 1)]
    return max(window.money_unit, *(float(np.abs(price).max()) for price in prices))
