"""What a cascade's water is worth at a window's end, and how much of it must be kept."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from sim.assets.dam import S_PER_H, HydroPlant, longest_lag
from sim.basics.arrays import Array
from sim.parts.blocks import SEGMENTS, marginal_worth, release_rates
from sim.parts.component import State
from sim.time.window import Window

_RESERVE_HOURS = 90 * 24  # for how long minimum flows are provided for


class Water:
    """`plants` run from the top of the river down."""

    def __init__(self, plants: dict[str, HydroPlant], state: State, window: Window) -> None:
        self._plants, self._state, self._window = plants, state, window
        self._feeders = {name: {n: p for n, p in plants.items() if p.downstream == name} for name in plants}
        self._natural_m3s = {name: window.inputs[f"{name}.inflow_m3s"].clip(0) for name in plants}
        self.mean_m3s: dict[str, float] = {}  # through each plant, if no reservoir changes
        for name in plants:
            from_above = sum(self.mean_m3s[other] for other in self._feeders[name])
            self.mean_m3s[name] = float(self._natural_m3s[name].mean()) + from_above

    def parameters(self) -> dict[str, dict[str, ArrayLike]]:
        """By plant, the values of its block's parameters."""
        steps, worth, duty_m3s = self._window.span.steps, self._worth(), self._duty_m3s()
        top_price = max(np.abs(self._window.beyond.prices).max(), np.abs(self._window.price).max(), 1.0)
        values = {}
        for name, plant in self._plants.items():
            initial = (self._state[f"{name}.volume_m3"] - plant.min_volume_m3) / S_PER_H
            inflow_m3s = self._natural_m3s[name] + self._arriving_m3s(name, 0, steps)
            values[name] = self._reserve(name, duty_m3s) | {
                "initial": initial,
                "inflow": inflow_m3s,
                "worth": worth[name],
                "transit_worth": worth[name].mean(),
                "lack_cost": 3 * top_price * sum(one.mw_per_m3s for one in self._plants.values()),
            }
        return values

    def _arriving_m3s(self, name: str, start: int, steps: int) -> Array:
        """Water that was released before the window, over some steps from its start."""
        arriving = np.zeros(steps)
        known = self._state[f"{name}.arriving_m3s"][start : start + steps]
        arriving[: len(known)] = known
        return arriving

    def _worth(self) -> dict[str, Array]:
        """Water is worth the best price at which its turbines still have room, here and further down."""
        window, worth = self._window, {name: np.zeros(SEGMENTS) for name in self._plants}
        if not window.hours_left:
            return worth
        prices = window.beyond.prices.clip(0)
        usable = window.beyond.usable_share(sum(p.mw_per_m3s * p.max_flow_m3s for p in self._plants.values()))
        for name, plant in reversed(self._plants.items()):
            most_m3s = max(plant.max_flow_m3s * usable, plant.min_flow_m3s)
            room_m3s = np.full(len(prices), (most_m3s - plant.min_flow_m3s) / len(prices))
            release_m3s = (
                self.mean_m3s[name] - plant.min_flow_m3s + release_rates(plant.live_m3s_h, most_m3s, window)
            )
            worth[name] = marginal_worth(prices * plant.mw_per_m3s, room_m3s, release_m3s)
            if plant.downstream:
                worth[name] += worth[plant.downstream].mean()
        return worth

    def _duty_m3s(self) -> dict[str, float]:
        """The least that each plant must release: its own minimum, or its part of one further down."""
        duty: dict[str, float] = {}
        for name, plant in reversed(self._plants.items()):
            duty[name] = plant.min_flow_m3s
            if below := plant.downstream:
                feeders = self._feeders[below]
                stored = sum(feeder.live_m3s_h for feeder in feeders.values())
                short_m3s = duty[below] - self.mean_m3s[below]
                if short_m3s > 0 and stored:
                    duty[name] = max(duty[name], self.mean_m3s[name] + short_m3s * plant.live_m3s_h / stored)
        return duty

    def _reserve(self, name: str, duty_m3s: Mapping[str, float]) -> dict[str, ArrayLike]:
        """The net gain in each later step while water is in transit, and the volume needed after that."""
        window, plant, hours = self._window, self._plants[name], self._window.step_hours
        lag = longest_lag(list(self._feeders[name].values()), hours)
        steps = round(min(window.hours_left, _RESERVE_HOURS) / hours) if duty_m3s[name] else 0
        gain_m3s = np.zeros(max(steps, lag))
        if steps:
            gain_m3s[:steps] = window.beyond.values(plant.inflow_m3s, steps).clip(0) - duty_m3s[name]
            gain_m3s[:steps] += self._arriving_m3s(name, window.span.steps, steps)
            for other, feeder in self._feeders[name].items():
                for delay, share in feeder.lags(hours):
                    gain_m3s[delay:steps] += share * max(self.mean_m3s[other], duty_m3s[other])
        needed = -np.cumsum(gain_m3s[lag:]).min(initial=0.0) * hours
        return {"later_gain": gain_m3s[:lag], "reserve": min(needed, plant.live_m3s_h)}
