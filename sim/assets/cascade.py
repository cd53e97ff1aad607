"""Hydro plants along a river, each passing its water to the next."""

from collections.abc import Mapping
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, Self

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from sim.arrays import Array
from sim.assets.base import Asset, Step
from sim.blocks import SEGMENTS, marginal_worth, parameter, release_rates, value_stock
from sim.component import TOLERANCE, Outcome, Setpoints, Solved, State, clip
from sim.errors import suggest
from sim.quantity import Amount, Quantity
from sim.settings import Settings
from sim.window import Shape, Window

S_PER_H = 3600.0
# Among plans of equal profit, this makes the one that spills least win.
SPILL_COST_PER_M3S_H = 1e-4


class HydroPlant(Settings):
    """One dam and its turbines."""

    head_m: float = Field(gt=0, description="Height that the water falls.")
    efficiency: float = Field(gt=0, le=1, description="Share of the water's energy that becomes power.")
    min_flow_m3s: float = Field(0.0, ge=0, description="Least flow through the turbines.")
    max_flow_m3s: float = Field(gt=0, description="Most flow through the turbines.")
    min_volume_m3: float = Field(0.0, ge=0, description="Least water in the reservoir.")
    max_volume_m3: float = Field(ge=0, description="Most water in the reservoir.")
    initial_volume_m3: float = Field(ge=0, description="Water in the reservoir at the start.")
    inflow_m3s: Amount = Field(0.0, description="Natural inflow, besides what comes from upstream.")
    downstream: str | None = Field(
        None, description="The plant that receives its turbined and spilled water."
    )
    delay_hours: float = Field(0.0, ge=0, le=24 * 31, description="Time that the water takes to get there.")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.min_flow_m3s > self.max_flow_m3s:
            raise ValueError("min_flow_m3s exceeds max_flow_m3s")
        if not self.min_volume_m3 <= self.initial_volume_m3 <= self.max_volume_m3:
            raise ValueError("initial_volume_m3 must lie between min_volume_m3 and max_volume_m3")
        return self

    @property
    def mw_per_m3s(self) -> float:
        return 0.0098 * self.efficiency * self.head_m

    @property
    def live_m3s_h(self) -> float:
        """The usable volume, in hours of 1 m³/s. The model uses this unit to keep its numbers near 1."""
        return (self.max_volume_m3 - self.min_volume_m3) / S_PER_H

    def lags(self, step_hours: float) -> list[tuple[int, float]]:
        """After how many steps each share of a release arrives. A delay between two steps is split."""
        whole, part = divmod(round(self.delay_hours / step_hours, 9), 1)
        return [(lag, share) for lag, share in ((int(whole), 1 - part), (int(whole) + 1, part)) if share]


class Cascade(Asset):
    """volume[t] = volume[t−1] + inflow + arrivals from upstream − flow − spill, for each plant."""

    kind: str = "cascade"
    plants: dict[str, HydroPlant] = Field(min_length=1, description="The plants, by name.")

    @model_validator(mode="after")
    def _flows_downhill(self) -> Self:
        for name, plant in self.plants.items():
            if plant.downstream is not None and plant.downstream not in self.plants:
                raise ValueError(
                    f"plant '{name}' flows to '{plant.downstream}', which is not in this cascade. "
                    + suggest(plant.downstream, self.plants)
                )
        try:
            _ = self._top_down
        except CycleError as error:
            loop = " -> ".join(error.args[1])
            raise ValueError(f"the water flows in a loop: {loop}. Remove one downstream key") from None
        return self

    def _upstream(self, name: str) -> list[str]:
        return [other for other, plant in self.plants.items() if plant.downstream == name]

    @cached_property
    def _top_down(self) -> dict[str, HydroPlant]:
        order = TopologicalSorter({name: self._upstream(name) for name in self.plants}).static_order()
        return {name: self.plants[name] for name in order}

    def quantities(self) -> dict[str, Quantity]:
        return {f"{name}.inflow_m3s": plant.inflow_m3s for name, plant in self.plants.items()}

    def input_ranges(self) -> dict[str, tuple[float, float]]:
        return dict.fromkeys(self.quantities(), (0.0, np.inf))

    def initial_state(self) -> State:
        """Each reservoir's volume, and the flows on their way to it for each coming step."""
        volumes = {f"{name}.volume_m3": plant.initial_volume_m3 for name, plant in self.plants.items()}
        return volumes | {f"{name}.arriving_m3s": [] for name in self.plants}

    def setpoint_names(self) -> tuple[str, ...]:
        return tuple(f"{name}.{key}" for name in self.plants for key in ("flow_m3s", "spill_m3s"))

    def power_range_mw(self, peaks: Mapping[str, float]) -> tuple[float, float]:
        return 0.0, sum(plant.mw_per_m3s * plant.max_flow_m3s for plant in self.plants.values())

    def build(self, block: Any, shape: Shape) -> None:
        dams = {name: pyo.Block(concrete=True) for name in self._top_down}
        worth = []
        for number, (name, plant) in enumerate(self._top_down.items()):
            block.add_component(f"dam{number}", dams[name])
            feeders = [(dams[other], self.plants[other]) for other in self._upstream(name)]
            worth.append(_build_dam(dams[name], name, plant, feeders, shape))
        block.power = pyo.Expression(
            shape.steps, rule=lambda _, t: sum(self.plants[n].mw_per_m3s * d.flow[t] for n, d in dams.items())
        )
        block.cost = pyo.Expression(expr=0)
        spilled = shape.step_hours * sum(sum(dam.spill.values()) for dam in dams.values())
        block.end_value = pyo.Expression(expr=sum(worth) - SPILL_COST_PER_M3S_H * spilled)

    def parameters(self, state: State, window: Window) -> dict[str, ArrayLike]:
        values: dict[str, ArrayLike] = {}
        steps, worth = window.span.steps, self._water_worth(window)
        for number, (name, plant) in enumerate(self._top_down.items()):
            arriving = np.array(state[f"{name}.arriving_m3s"][:steps])
            inflow = window.inputs[f"{name}.inflow_m3s"].clip(0) + np.pad(
                arriving, (0, steps - len(arriving))
            )
            values[f"dam{number}.initial"] = (state[f"{name}.volume_m3"] - plant.min_volume_m3) / S_PER_H
            values[f"dam{number}.inflow"] = inflow
            values[f"dam{number}.worth"] = worth[name]
            values[f"dam{number}.transit_worth"] = worth[name].mean()
        return values

    def _mean_flows_m3s(self, window: Window) -> dict[str, float]:
        flows: dict[str, float] = {}
        for name in self._top_down:
            natural = float(window.inputs[f"{name}.inflow_m3s"].clip(0).mean())
            flows[name] = natural + sum(flows[other] for other in self._upstream(name))
        return flows

    def _water_worth(self, window: Window) -> dict[str, Array]:
        """Water is worth the best price at which its turbines still have room, here and further down."""
        worth = {name: np.zeros(SEGMENTS) for name in self.plants}
        if not window.hours_left:
            return worth
        prices, flows = window.beyond.prices.clip(0), self._mean_flows_m3s(window)
        for name, plant in reversed(self._top_down.items()):
            room = np.full(len(prices), (plant.max_flow_m3s - plant.min_flow_m3s) / len(prices))
            release = (
                flows[name] - plant.min_flow_m3s + release_rates(plant.live_m3s_h, plant.max_flow_m3s, window)
            )
            worth[name] = marginal_worth(prices * plant.mw_per_m3s, room, release)
            if plant.downstream:
                worth[name] += worth[plant.downstream].mean()
        return worth

    def setpoints(self, solved: Solved, window: Window) -> Setpoints:
        return {
            f"{name}.{key}_m3s": solved(f"dam{number}.{key}")
            for number, name in enumerate(self._top_down)
            for key in ("flow", "spill")
        }

    def rule(self, state: State, window: Window) -> Setpoints:
        """Turbines the mean inflow, plus a third in dear steps and less a third in cheap ones."""
        tilt = 1 + np.sign(window.price - np.median(window.price)) / 3
        return {f"{name}.flow_m3s": flow * tilt for name, flow in self._mean_flows_m3s(window).items()}

    def step(self, state: State, step: Step) -> Outcome:
        seconds, relief_mw = step.hours * S_PER_H, step.relief_mw
        arriving = {name: list(state[f"{name}.arriving_m3s"]) for name in self.plants}
        outcome = Outcome(0.0, {})
        for name, plant in self._top_down.items():
            inflow = max(step.inputs[f"{name}.inflow_m3s"], 0.0) + (arriving[name] or [0.0]).pop(0)
            usable = (state[f"{name}.volume_m3"] - plant.min_volume_m3) / seconds + inflow
            # With no setpoint it passes on what comes in.
            wanted = step.setpoint.get(f"{name}.flow_m3s")
            planned = min(
                clip(inflow if wanted is None else wanted, plant.min_flow_m3s, plant.max_flow_m3s), usable
            )
            flow = min(
                clip(planned + relief_mw / plant.mw_per_m3s, plant.min_flow_m3s, plant.max_flow_m3s), usable
            )
            relief_mw -= (flow - planned) * plant.mw_per_m3s
            overflow = usable - flow - plant.live_m3s_h / step.hours
            spill = clip(max(step.setpoint.get(f"{name}.spill_m3s", 0.0), overflow), 0.0, usable - flow)
            if plant.downstream:
                queue = arriving[plant.downstream]
                for lag, share in plant.lags(step.hours):
                    queue.extend([0.0] * (lag + 1 - len(queue)))
                    queue[lag] += share * (flow + spill)

            volume_m3 = min(plant.min_volume_m3 + (usable - flow - spill) * seconds, plant.max_volume_m3)
            outcome.state |= {f"{name}.volume_m3": volume_m3, f"{name}.arriving_m3s": arriving[name]}
            outcome.columns |= {
                f"{name}.flow_m3s": flow,
                f"{name}.spill_m3s": spill,
                f"{name}.volume_m3": volume_m3,
            }
            outcome.power_mw += flow * plant.mw_per_m3s
            outcome.clipped |= wanted is not None and abs(planned - wanted) > 100 * TOLERANCE
        return outcome


def _build_dam(
    dam: Any, name: str, plant: HydroPlant, feeders: list[tuple[Any, HydroPlant]], shape: Shape
) -> Any:
    """Fills one plant's block, and returns the worth of its water at the end, that in transit included."""
    steps, hours = shape.steps, shape.step_hours
    dam.initial, dam.inflow, dam.transit_worth = parameter(), parameter(steps), parameter()
    dam.flow = pyo.Var(steps, bounds=(plant.min_flow_m3s, plant.max_flow_m3s))
    dam.spill = pyo.Var(steps, bounds=(0, None))
    dam.volume = pyo.Var(steps, bounds=(0, plant.live_m3s_h))
    before = [dam.initial, *dam.volume.values()]
    arrivals: list[list[Any]] = [[] for _ in range(len(steps) + 1)]  # the last entry: after the window
    for source, source_plant in feeders:
        for lag, share in source_plant.lags(hours):
            for t in steps:
                arrivals[min(t + lag, len(steps))].append(share * (source.flow[t] + source.spill[t]))
    dam.balance = pyo.Constraint(
        steps,
        rule=lambda d, t: (
            d.volume[t] == before[t] + hours * (d.inflow[t] + sum(arrivals[t]) - d.flow[t] - d.spill[t])
        ),
        doc=f"water at '{name}' (min_flow_m3s and volume limits)",
    )
    return value_stock(dam, before[-1], plant.live_m3s_h) + dam.transit_worth * hours * sum(arrivals[-1])
