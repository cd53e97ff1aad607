"""What a cascade's water is worth at a window's end, and how much of it must be kept."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from sim.assets.dam import S_PER_H, HydroPlant, longest_lag
from sim.basics.arrays import Array
from sim.basics.quantity import Quantity
from sim.parts import stocks
from sim.parts.component import State
from sim.time.window import Window

_RESERVE_HOURS = 90 * 24  # for how long minimum flows are provided for


class Water:
    """`plants` run from the top of the river down."""

    def __init__(
        self, plants: dict[str, HydroPlant], state: State, window: Window, availability: Quantity | None
    ) -> None:
        self._availability = availability
        self._plants, self._state, self._window = plants, state, window
        self._feeders = {name: {n: p for n, p in plants.items() if p.downstream == name} for name in plants}
        self._natural_m3s = {name: window.inputs[f"{name}.inflow_m3s"].clip(0) for name in plants}
        self.mean_m3s: dict[str, float] = {}  # through each plant, if no reservoir changes
        for name in plants:
            from_above = sum(self.mean_m3s[other] for other in self._feeders[name])
            self.mean_m3s[name] = float(self._natural_m3s[name].mean()) + from_above

    def parameters(self) -> dict[str, dict[str, ArrayLike]]:
        """By plant, the values of its block's parameters."""
        window, duty_m3s, values = self._window, self._duty_m3s(), {}
        steps, hours = window.span.steps, window.step_hours
        top_price = max(float(np.abs(window.price).max()), 1.0)
        if (future := window.terminal.future) and window.hours_left:
            top_price = max(
                top_price, *(float(np.abs(price).max()) for _, price in future.outlets(0.0, 0.0, 1))
            )
        above: dict[str, float] = {}  # all the water that has yet to pass each plant's turbines
        for name, plant in self._plants.items():
            initial = (self._state[f"{name}.volume_m3"] - plant.min_volume_m3) / S_PER_H
            arriving_m3s = self._state[f"{name}.arriving_m3s"]
            above[name] = (
                initial + hours * sum(arriving_m3s) + sum(above[other] for other in self._feeders[name])
            )
            most = above[name] + self.mean_m3s[name] * steps * hours
            least = most - plant.max_flow_m3s * steps * hours
            size = sum(self._plants[other].live_m3s_h for other in self._basin(name))
            priced = stocks.segments(self._worth(name, size), most, min(least, 0.75 * size), min(most, size))
            values[name] = (
                self._reserve(name, duty_m3s)
                | priced
                | {
                    "initial": initial,
                    "inflow": self._natural_m3s[name] + self._arriving_m3s(name, 0, steps),
                    "on_its_way": hours * sum(arriving_m3s[steps:]),
                    "lack_cost": 3 * top_price * sum(one.mw_per_m3s for one in self._plants.values()),
                }
            )
            if "availability" in window.inputs:
                values[name]["least"], values[name]["most"] = plant.flow_range_m3s(
                    window.inputs["availability"]
                )
        return values

    def _basin(self, name: str) -> list[str]:
        """A plant and all those above it."""
        return [name, *(one for feeder in self._feeders[name] for one in self._basin(feeder))]

    def _arriving_m3s(self, name: str, start: int, steps: int) -> Array:
        """Water that was released before the window, over some steps from its start."""
        arriving = np.zeros(steps)
        known = self._state[f"{name}.arriving_m3s"][start : start + steps]
        arriving[: len(known)] = known
        return arriving

    def _worth(self, name: str, size: float) -> stocks.ValueCurve:
        """To one plant, all the reservoirs above it are one. Its water is turbined or spilled."""
        plant, future, hours_left = self._plants[name], self._window.terminal.future, self._window.hours_left
        if not (future and hours_left):
            return stocks.WORTHLESS

        def compute() -> stocks.ValueCurve:
            # It empties at the turbines' pace, and fills at the river's, which is about a third of that.
            turnover_hours = 4 * size / plant.max_flow_m3s
            hours = stocks.hours_ahead(turnover_hours, hours_left)
            inflow_m3s = sum(
                future.paths(self._plants[one].inflow_m3s, hours).clip(0) for one in self._basin(name)
            )
            share = 1.0 if self._availability is None else future.paths(self._availability, hours).clip(0, 1)
            least_m3s, most_m3s = plant.flow_range_m3s(share)
            # The plants run together, so each has its part of what the grid lets out.
            whole = (
                sum(one.mw_per_m3s * one.max_flow_m3s for one in self._plants.values()) / plant.max_flow_m3s
            )
            outlets = future.outlets(least_m3s * whole, most_m3s * whole, hours)
            uses: list[stocks.Use] = [(mw / whole, price * plant.mw_per_m3s) for mw, price in outlets]
            end = [(size, 0.0)] if hours >= hours_left else None
            return stocks.stock_worth(
                uses, inflow_m3s - least_m3s, size, hours, turnover_hours, end, spills=True
            )

        return future.remembered((id(plant), name), compute)

    def _duty_m3s(self) -> dict[str, float]:
        """The least that each plant must release: its own minimum, or its part of one further down."""
        obligation: dict[str, float] = {}
        for name, plant in reversed(self._plants.items()):
            obligation[name] = plant.min_flow_m3s
            if below := plant.downstream:
                feeders = self._feeders[below]
                stored = sum(feeder.live_m3s_h for feeder in feeders.values())
                short_m3s = obligation[below] - self.mean_m3s[below]
                if short_m3s > 0 and stored:
                    obligation[name] = max(
                        obligation[name], self.mean_m3s[name] + short_m3s * plant.live_m3s_h / stored
                    )
        return obligation

    def _reserve(self, name: str, duty_m3s: Mapping[str, float]) -> dict[str, ArrayLike]:
        """The net gain in each later step while water is in transit, and the volume needed after that."""
        window, plant, hours = self._window, self._plants[name], self._window.step_hours
        lag = longest_lag(list(self._feeders[name].values()), hours)
        steps = round(min(window.hours_left, _RESERVE_HOURS) / hours) if duty_m3s[name] else 0
        gain_m3s = np.zeros(max(steps, lag))
        if steps and window.terminal.future:
            gain_m3s[:steps] = window.terminal.future.values(plant.inflow_m3s, steps).clip(0) - duty_m3s[name]
            gain_m3s[:steps] += self._arriving_m3s(name, window.span.steps, steps)
            for other, feeder in self._feeders[name].items():
                for delay, share in feeder.lags(hours):
                    gain_m3s[delay:steps] += share * max(self.mean_m3s[other], duty_m3s[other])
        needed = -np.cumsum(gain_m3s[lag:]).min(initial=0.0) * hours
        return {"later_gain": gain_m3s[:lag], "reserve": min(needed, plant.live_m3s_h)}
