"""A contract that pays for a share of whatever an asset produces."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
import pyomo.core as pyo
from pydantic import Field

from sim.basics.arrays import Array
from sim.basics.quantity import PRICE, Measure, Quantity
from sim.contracts.base import Contract
from sim.parts.blocks import parameter
from sim.parts.component import Outcome, Setpoints, SolvedValues, State, Values
from sim.time.window import Shape, Window


class AsProduced(Contract):
    """A pay-as-produced power purchase agreement, or a contract for difference.

    revenue = share · output · price, where a contract for difference takes the day-ahead price off the price.
    """

    kind: str = "as_produced"
    asset: str = Field(description="The renewable, thermal unit or cascade whose output it pays for.")
    share: float = Field(1.0, gt=0, le=1, description="Share of that output.")
    settlement: Literal["fixed", "difference"] = Field(
        "fixed",
        description="`fixed`: the buyer takes the energy. `difference`: the plant sells it, and gets "
        "`price` less the day-ahead price.",
    )
    pay_at_negative_prices: bool = Field(
        True, description="Whether it pays in steps with a negative day-ahead price."
    )

    follows_weather: ClassVar[bool] = True

    @property
    def source(self) -> str:
        return self.asset

    @property
    def delivered_share(self) -> float:
        """The share of the asset's output that the buyer takes, so that the plant cannot trade it."""
        return self.share if self.settlement == "fixed" else 0.0

    def quantities(self) -> dict[str, Quantity]:
        return {"price": self.price}

    def measures(self) -> dict[str, Measure]:
        return {"price": replace(PRICE, agreed=True)}

    def terms(self, inputs: dict[str, Array], spot: Array) -> dict[str, Array]:
        """`earned`: what the contract pays for each MWh of the asset's whole output."""
        paid = inputs["price"] - spot if self.settlement == "difference" else inputs["price"]
        is_paid = (spot >= 0) | self.pay_at_negative_prices
        return {"earned": self.share * np.where(is_paid, paid, 0.0)}

    def setpoint_names(self) -> tuple[str, ...]:
        return ()

    def build(self, block: Any, shape: Shape) -> None:
        block.earned = parameter(shape.steps)
        block.output = pyo.Var(shape.steps)
        block.power = pyo.Expression(shape.steps, rule=lambda b, t: -self.delivered_share * b.output[t])
        block.cost = pyo.Expression(
            expr=-shape.step_hours * sum(block.earned[t] * block.output[t] for t in shape.steps)
        )

    def link(self, block: Any, assets: Mapping[str, Any], net: list[Any], shape: Shape) -> None:
        block.follows = pyo.Constraint(
            shape.steps, rule=lambda b, t: b.output[t] == assets[self.asset].power[t]
        )

    def parameters(self, state: State, window: Window) -> dict[str, Array]:
        return {"earned": window.inputs["earned"]}

    def setpoints(self, solved: SolvedValues, window: Window) -> Setpoints:
        return {}

    def planned_mw(self, setpoint: Values, inputs: Values) -> float:
        return self.delivered_share * inputs["output_mw"]

    def step(
        self, state: State, setpoint: Values, inputs: Values, hours: float, surplus_mw: float
    ) -> Outcome:
        delivery_mw = self.planned_mw(setpoint, inputs)
        cash = {"revenue": inputs["earned"] * inputs["output_mw"] * hours}
        columns = {"delivered_mwh": delivery_mw * hours, "deviation_mwh": 0.0}
        return Outcome(-delivery_mw, state, cash, columns)
