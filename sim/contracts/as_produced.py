"""A contract that pays for a share of whatever an asset produces, or the plant exports."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pyomo.core as pyo
from pydantic import Field, model_validator

from sim.basics.arrays import Array
from sim.basics.quantity import PRICE, Measure, Quantity
from sim.contracts.base import Contract
from sim.parts.blocks import parameter
from sim.parts.component import Outcome, Setpoints, SolvedValues, State, Values
from sim.time.window import Shape, Window


class AsProduced(Contract):
    """A pay-as-produced power purchase agreement, or a contract for difference.

    revenue = share · output · price, where a contract for difference takes the day-ahead price off the price.
    The output is one asset's, or the plant's metered export, which is 0 in a step in which it imports.
    """

    kind: str = "as_produced"
    paid_on: Literal["output", "export"] = Field(
        "output",
        description="`output`: what `asset` produces. `export`: what the whole plant feeds in at its meter, "
        "after its own demand and storage.",
    )
    asset: str | None = Field(
        None, description="The renewable, thermal unit or cascade whose output it pays for."
    )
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

    @model_validator(mode="after")
    def _names_one_output(self) -> Self:
        if self.follows_export and self.asset is not None:
            raise ValueError('paid_on = "export" is for the whole plant\'s meter. Remove asset')
        if not self.follows_export and self.asset is None:
            raise ValueError(
                'asset is missing. Name the one whose output it pays for, or set paid_on = "export"'
            )
        return self

    @property
    def source(self) -> str | None:
        return self.asset

    @property
    def follows_export(self) -> bool:
        return self.paid_on == "export"

    @property
    def delivered_share(self) -> float:
        """The share of the output that the buyer takes, so that the plant cannot trade it."""
        return self.share if self.settlement == "fixed" else 0.0

    def quantities(self) -> dict[str, Quantity]:
        return {"price": self.price}

    def measures(self) -> dict[str, Measure]:
        return {"price": replace(PRICE, agreed=True)}

    def terms(self, inputs: dict[str, Array], spot: Array) -> dict[str, Array]:
        """`earned`: what the contract pays for each MWh of the whole output."""
        paid = inputs["price"] - spot if self.settlement == "difference" else inputs["price"]
        is_paid = (spot >= 0) | self.pay_at_negative_prices
        return {"earned": self.share * np.where(is_paid, paid, 0.0)}

    def bonus(self, inputs: dict[str, Array], spot: Array) -> Array:
        """What it adds to the day-ahead price `spot` for each MWh of the whole output."""
        return self.terms(inputs, spot)["earned"] - self.delivered_share * spot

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
        if self.asset is not None:
            self.tie_output(block, assets[self.asset].power, shape)

    def tie_output(self, block: Any, output_mw: Any, shape: Shape) -> None:
        """Makes its block's `output` equal what it pays for: an asset's power, or the meter's export."""
        block.follows = pyo.Constraint(shape.steps, rule=lambda b, t: b.output[t] == output_mw[t])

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
