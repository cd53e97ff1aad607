"""Hydro plants along a river, each passing its water to the next."""

from collections.abc import Mapping
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, ClassVar, Self

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from sim.assets.base import Asset, Step
from sim.assets.dam import S_PER_H, HydroPlant, build_dam
from sim.assets.headroom import Headroom
from sim.assets.water import Water
from sim.basics.errors import suggest
from sim.basics.quantity import FLOW, Measure, Quantity
from sim.parts.component import TOLERANCE, Outcome, Setpoints, Solved, State, clip, outside
from sim.time.window import Shape, Window

# Among plans of equal profit, this makes the one that spills least, and latest, win.
SPILL_COST_PER_M3S_H = 1e-4


class Cascade(Asset):
    """volume[t] = volume[t−1] + inflow + arrivals from upstream − flow − spill, for each plant."""

    kind: str = "cascade"
    plants: dict[str, HydroPlant] = Field(min_length=1, description="The plants, by name.")

    derates_itself: ClassVar[bool] = True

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

    def measures(self) -> dict[str, Measure]:
        return dict.fromkeys(self.quantities(), FLOW)

    def input_ranges(self) -> dict[str, tuple[float, float]]:
        return dict.fromkeys(self.quantities(), (0.0, np.inf))

    def initial_state(self) -> State:
        """Each reservoir's volume, and the flows on their way to it for each coming step."""
        volumes = {f"{name}.volume_m3": plant.initial_volume_m3 for name, plant in self.plants.items()}
        return volumes | {f"{name}.arriving_m3s": [] for name in self.plants}

    def state_fault(self, state: State) -> str | None:
        ranges = {f"{name}.volume_m3": (p.min_volume_m3, p.max_volume_m3) for name, p in self.plants.items()}
        return outside(state, ranges | {f"{name}.arriving_m3s": (0.0, np.inf) for name in self.plants})

    def setpoint_names(self) -> tuple[str, ...]:
        return tuple(f"{name}.{key}" for name in self.plants for key in ("flow_m3s", "spill_m3s"))

    def power_range_mw(self, peaks: Mapping[str, float]) -> tuple[float, float]:
        return 0.0, sum(plant.mw_per_m3s * plant.max_flow_m3s for plant in self.plants.values())

    def build(self, block: Any, shape: Shape) -> None:
        dams = {name: pyo.Block(concrete=True) for name in self._top_down}
        for number, (name, plant) in enumerate(self._top_down.items()):
            block.add_component(f"dam{number}", dams[name])
            feeders = [(dams[other], self.plants[other]) for other in self._upstream(name)]
            build_dam(dams[name], name, plant, feeders, shape, self.has_outages)
        block.power = pyo.Expression(
            shape.steps, rule=lambda _, t: sum(self.plants[n].mw_per_m3s * d.flow[t] for n, d in dams.items())
        )
        block.cost = pyo.Expression(expr=0)
        lateness = [2 - t / len(shape.steps) for t in shape.steps]
        spilled = shape.step_hours * sum(
            lateness[t] * m3s for dam in dams.values() for t, m3s in dam.spill.items()
        )
        block.end_value = pyo.Expression(
            expr=sum(dam.end_value for dam in dams.values()) - SPILL_COST_PER_M3S_H * spilled
        )

    def parameters(self, state: State, window: Window) -> dict[str, ArrayLike]:
        by_plant = Water(self._top_down, state, window, self.availability).parameters().values()
        return {
            f"dam{number}.{key}": values for number, dam in enumerate(by_plant) for key, values in dam.items()
        }

    def setpoints(self, solved: Solved, window: Window) -> Setpoints:
        setpoints = {}
        for number, (name, plant) in enumerate(self._top_down.items()):
            flow, spill, volume = (solved(f"dam{number}.{key}") for key in ("flow", "spill", "volume"))
            # An overflow happens by itself. Ordered, it would spill stored water if the inflow fell short.
            overflows = volume >= plant.live_m3s_h - TOLERANCE
            setpoints[f"{name}.flow_m3s"] = flow.clip(
                plant.flow_range_m3s(window.inputs.get("availability", 1.0))[0]
            )
            setpoints[f"{name}.spill_m3s"] = np.where(overflows, 0.0, spill)
        return setpoints

    def rule(self, state: State, window: Window) -> Setpoints:
        """Turbines the mean inflow, plus a third in dear steps and less a third in cheap ones."""
        tilt = 1 + np.sign(window.price - np.median(window.price)) / 3
        return {
            f"{name}.flow_m3s": flow * tilt
            for name, flow in Water(self._top_down, state, window, self.availability).mean_m3s.items()
        }

    def step(self, state: State, step: Step) -> Outcome:
        outcome = self._flow(state, step, step.relief_mw)
        if not step.relief_mw or len(self.plants) == 1:
            return outcome
        # Holding water back also starves the plants below, so a smaller change may be enough.
        planned_mw, low, high = self._flow(state, step, 0.0).power_mw, 0.0, 1.0
        for _ in range(40):
            if abs(outcome.power_mw - planned_mw) <= abs(step.relief_mw) + TOLERANCE / 10:
                break
            trial = self._flow(state, step, (middle := (low + high) / 2) * step.relief_mw)
            if abs(trial.power_mw - planned_mw) < abs(step.relief_mw):
                low = middle
            else:
                high, outcome = middle, trial
        return outcome

    def _flow(self, state: State, step: Step, relief_mw: float) -> Outcome:
        seconds = step.hours * S_PER_H
        arriving = {name: list(state[f"{name}.arriving_m3s"]) for name in self.plants}
        outcome, missed_mw = Outcome(0.0, {}), 0.0
        for name, plant in self._top_down.items():
            inflow = max(step.inputs[f"{name}.inflow_m3s"], 0.0) + (arriving[name] or [0.0]).pop(0)
            usable = (state[f"{name}.volume_m3"] - plant.min_volume_m3) / seconds + inflow
            least, most = plant.flow_range_m3s(step.inputs.get("availability", 1.0))
            # With no setpoint it passes on what comes in.
            wanted = step.setpoint.get(f"{name}.flow_m3s")
            planned = min(clip(inflow if wanted is None else wanted, least, most), usable)
            flow = min(clip(planned + relief_mw / plant.mw_per_m3s, least, most), usable)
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
            # A flow holds as far as the water lasts, so only one that no turbine takes is clipped.
            if wanted is not None:
                outcome.clipped |= max(planned - wanted, wanted - most) > 100 * TOLERANCE
            if flow < least - 100 * TOLERANCE:
                missed_mw += (least - flow) * plant.mw_per_m3s
        if missed_mw:
            outcome.breaches = {"min_flow_missed": missed_mw * step.hours}
        return outcome

    def reserve_room(self, state: State, step: Step, outcome: Outcome) -> list[Headroom]:
        rooms = []
        for name, plant in self._top_down.items():
            flow, (least, most) = (
                outcome.columns[f"{name}.flow_m3s"],
                plant.flow_range_m3s(step.inputs.get("availability", 1.0)),
            )
            live = [
                (one[f"{name}.volume_m3"] - plant.min_volume_m3) / S_PER_H for one in (state, outcome.state)
            ]
            rooms.append(plant.room(flow, live, max(least - flow, 0.0), least, most))
        return rooms

    def planned_reserve_room(self, block: Any, shape: Shape, t: int) -> list[Headroom]:
        rooms = []
        for number, plant in enumerate(self._top_down.values()):
            dam = block.component(f"dam{number}")
            live, missed = (
                [dam.volume[t - 1] if t else dam.initial, dam.volume[t]],
                getattr(dam, "missed", None),
            )
            rooms.append(
                plant.room(dam.flow[t], live, 0.0 if missed is None else missed[t], dam.least[t], dam.most[t])
            )
        return rooms
