"""A consumer whose own PV serves it first."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np
import pyomo.core as pyo
from pydantic import Field

from sim.assets.base import Step
from sim.assets.load import Load
from sim.basics.arrays import Array
from sim.basics.quantity import Amount, Quantity
from sim.parts.blocks import parameter
from sim.parts.component import Outcome, Setpoints, State, clip
from sim.time.window import Shape, Window


class Site(Load):
    """power = PV − demand. The PV is not dispatched; only a grid limit curtails it."""

    kind: str = "site"
    pv_capacity_mw: float = Field(ge=0, description="Most that its PV can give.")
    pv_available_mw: Amount = Field(description="What the weather allows its PV.")
    pv_cost: float = Field(0.0, description="Upkeep per MWh of PV.")
    pv_cost_on: Literal["all", "exported"] = Field(
        "all", description="Whether upkeep is charged on all PV, or only on what leaves the site."
    )

    relief_order: ClassVar[int] = 8

    def quantities(self) -> dict[str, Quantity]:
        return super().quantities() | {"pv_available_mw": self.pv_available_mw}

    def input_ranges(self) -> dict[str, tuple[float, float]]:
        return super().input_ranges() | {"pv_available_mw": (0.0, self.pv_capacity_mw)}

    def power_range_mw(self, peaks: Mapping[str, float]) -> tuple[float, float]:
        least_mw, most_mw = super().power_range_mw(peaks)
        return least_mw, most_mw + self.pv_capacity_mw

    def weather_mw(self, inputs: Mapping[str, Array], setpoints: Setpoints) -> Array:
        return np.asarray(inputs["pv_available_mw"].clip(0, self.pv_capacity_mw) - inputs["demand_mw"])

    def build(self, block: Any, shape: Shape) -> None:
        block.net = parameter(shape.steps)
        block.upkeep = parameter()
        block.power = pyo.Expression(shape.steps, rule=lambda b, t: b.net[t])
        block.cost = pyo.Expression(expr=block.upkeep)

    def parameters(self, state: State, window: Window) -> dict[str, Array]:
        net_mw = self.weather_mw(window.inputs, {})
        pv_mw = net_mw + window.inputs["demand_mw"]
        charged_mw = pv_mw if self.pv_cost_on == "all" else np.minimum(net_mw.clip(0), pv_mw)
        return {"net": net_mw, "upkeep": self.pv_cost * charged_mw.sum() * window.step_hours}

    def step(self, state: State, step: Step) -> Outcome:
        demand_mw = step.inputs["demand_mw"]
        available_mw = clip(step.inputs["pv_available_mw"], 0.0, self.pv_capacity_mw)
        pv_mw = clip(available_mw + step.relief_mw, 0.0, available_mw)
        shed_mw = clip(step.relief_mw, 0.0, max(demand_mw, 0.0))
        power_mw = pv_mw + shed_mw - demand_mw
        charged_mw = pv_mw if self.pv_cost_on == "all" else clip(power_mw, 0.0, pv_mw)
        columns = {"demand_mw": demand_mw, "shed_mw": shed_mw, "pv_mw": pv_mw}
        cash = {"operating": -self.pv_cost * charged_mw * step.hours} | self._shed_cash(shed_mw * step.hours)
        return Outcome(power_mw, state, cash, columns)
