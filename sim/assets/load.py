"""Demand that the plant must serve."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pyomo.core as pyo
from pydantic import Field

from sim.assets.base import Asset, Step
from sim.basics.arrays import Array
from sim.basics.quantity import POWER, Amount, Measure, Quantity
from sim.parts.blocks import parameter
from sim.parts.component import Outcome, Setpoints, Solved, State, clip
from sim.time.window import Shape, Window

# A load has no nameplate, so bids may cover this multiple of the highest demand seen or forecast.
PEAK_MARGIN = 2.0


class Load(Asset):
    """power = −demand. It is shed only when nothing else keeps the plant within its import limit."""

    kind: str = "load"
    demand_mw: Amount = Field(description="Power drawn.")
    may_export: bool = Field(False, description="Whether `demand_mw` is a net load, which may be negative.")
    shed_cost: float = Field(0.0, ge=0, description="Cost per MWh that an import limit leaves unserved.")

    follows_weather: ClassVar[bool] = True
    relief_order: ClassVar[int] = 9
    generates: ClassVar[bool] = False

    def quantities(self) -> dict[str, Quantity]:
        return {"demand_mw": self.demand_mw}

    def measures(self) -> dict[str, Measure]:
        return dict.fromkeys(self.quantities(), POWER)

    def input_ranges(self) -> dict[str, tuple[float, float]]:
        return {"demand_mw": (-np.inf if self.may_export else 0.0, np.inf)}

    def setpoint_names(self) -> tuple[str, ...]:
        return ()

    def power_range_mw(self, peaks: Mapping[str, float]) -> tuple[float, float]:
        most_mw = PEAK_MARGIN * peaks["demand_mw"]
        return -most_mw, most_mw * self.may_export

    def weather_mw(self, inputs: Mapping[str, Array], setpoints: Setpoints) -> Array:
        return -inputs["demand_mw"]

    def build(self, block: Any, shape: Shape) -> None:
        block.demand = parameter(shape.steps)
        block.power = pyo.Expression(shape.steps, rule=lambda b, t: -b.demand[t])
        block.cost = pyo.Expression(expr=0)

    def parameters(self, state: State, window: Window) -> dict[str, Array]:
        return {"demand": window.inputs["demand_mw"]}

    def setpoints(self, solved: Solved, window: Window) -> Setpoints:
        return {}

    def step(self, state: State, step: Step) -> Outcome:
        demand_mw = step.inputs["demand_mw"]
        shed_mw = clip(step.relief_mw, 0.0, max(demand_mw, 0.0))
        return Outcome(
            shed_mw - demand_mw,
            state,
            self._shed_cash(shed_mw * step.hours),
            {"demand_mw": demand_mw, "shed_mw": shed_mw},
        )

    def _shed_cash(self, shed_mwh: float) -> dict[str, float]:
        return {"shed": -self.shed_cost * shed_mwh} if self.shed_cost else {}

    def fault_in(self, inputs: Mapping[str, Array]) -> tuple[int, str] | None:
        if self.may_export or not (negative := np.flatnonzero(inputs["demand_mw"] < 0)).size:
            return None
        return int(negative[0]), "demand_mw is negative. If it is a net load, set may_export = true"
