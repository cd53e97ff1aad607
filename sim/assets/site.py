"""A consumer whose own PV serves it first."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np
import pyomo.core as pyo
from pydantic import Field

from sim.assets import curtailable
from sim.assets.base import Step
from sim.assets.load import Load
from sim.basics.arrays import Array
from sim.basics.quantity import Amount, Quantity
from sim.parts.blocks import either_or
from sim.parts.component import Outcome, Setpoints, Solved, State, clip
from sim.time.window import Shape, Window


class Site(Load):
    """power = PV − demand. The PV can be curtailed, as a renewable can, and `availability` is the PV's."""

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

    def setpoint_names(self) -> tuple[str, ...]:
        return ("pv_limit_mw", "covers", *super().setpoint_names())

    def weather_mw(self, inputs: Mapping[str, Array], setpoints: Setpoints) -> Array:
        pv_mw = np.minimum(self._available_mw(inputs), setpoints.get("pv_limit_mw", self.pv_capacity_mw))
        return np.asarray(pv_mw - inputs["demand_mw"])

    def build(self, block: Any, shape: Shape) -> None:
        steps = shape.steps
        self._build_demand(block, shape)
        curtailable.build_output(block, "pv", shape)
        block.power = pyo.Expression(steps, rule=lambda b, t: b.pv[t] - b.served[t])
        charged = block.pv
        if self.pv_cost and self.pv_cost_on == "exported":
            # What a net load feeds in of its own is no PV.
            charged = block.exported = pyo.Var(steps, bounds=lambda b, t: (0, b.available[t]))
            block.drawn = pyo.Var(steps, bounds=lambda b, t: (0, b.most_shed[t]))
            block.net = pyo.Constraint(
                steps, rule=lambda b, t: b.exported[t] - b.drawn[t] == b.pv[t] + b.shed[t] - b.most_shed[t]
            )
            either_or(block, block.exported, block.drawn)
        block.cost = pyo.Expression(
            expr=block.shedding_cost + self.pv_cost * shape.step_hours * sum(charged.values())
        )

    def parameters(self, state: State, window: Window) -> dict[str, Array]:
        return super().parameters(state, window) | {"available": self._available_mw(window.inputs)}

    def _demand_mw(self, inputs: Mapping[str, Any]) -> Any:
        return inputs["demand_mw"]

    def _available_mw(self, inputs: Mapping[str, Array]) -> Array:
        return np.asarray(
            inputs["pv_available_mw"].clip(0, self.pv_capacity_mw) * inputs.get("availability", 1.0)
        )

    def _marginal_cost(self, pv_mw: Array, window: Window) -> Array:
        return np.where((pv_mw >= window.inputs["demand_mw"]) | (self.pv_cost_on == "all"), self.pv_cost, 0.0)

    def setpoints(self, solved: Solved, window: Window) -> Setpoints:
        pv_mw = solved("pv")
        return super().setpoints(solved, window) | curtailable.ceilings(
            "pv_limit_mw",
            pv_mw,
            self._available_mw(window.inputs),
            self.pv_capacity_mw,
            self._marginal_cost(pv_mw, window),
            window,
        )

    def rule(self, state: State, window: Window) -> Setpoints:
        cost = self._marginal_cost(self._available_mw(window.inputs), window)
        return curtailable.rule_ceiling("pv_limit_mw", self.pv_capacity_mw, cost, window)

    def step(self, state: State, step: Step) -> Outcome:
        available_mw = clip(step.inputs["pv_available_mw"], 0.0, self.pv_capacity_mw) * step.inputs.get(
            "availability", 1.0
        )
        wanted_mw = curtailable.output_mw("pv_limit_mw", available_mw, step) + step.relief_mw
        pv_mw = clip(wanted_mw, 0.0, available_mw)
        outcome = self._serve(state, step, wanted_mw - pv_mw)
        outcome.power_mw += pv_mw
        outcome.columns["pv_mw"] = pv_mw
        charged_mw = pv_mw if self.pv_cost_on == "all" else clip(outcome.power_mw, 0.0, pv_mw)
        outcome.cash = {"operating": -self.pv_cost * charged_mw * step.hours} | outcome.cash
        return outcome
