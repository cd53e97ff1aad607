"""A contract for a share of a load's daily energy, spread over the day at the gate."""

from typing import Literal

import numpy as np
from pydantic import Field

from sim.basics.arrays import Array
from sim.basics.quantity import POWER, Amount, Measure, Quantity
from sim.contracts.banded import Banded
from sim.time.window import Span


class LoadShare(Banded):
    """A sale of a share of a load's daily energy. The rest of the load trades at the spot price.

    It follows Liu, Li, Xiang, Zhang and Jiang, equations 31 to 34.
    """

    kind: str = "load_share"
    load_mw: Amount = Field(description="The load that the contract refers to.")
    share: float = Field(ge=0, le=1, description="Share of each day's load energy that is contracted.")
    decomposition: Literal["even", "load", "price"] = Field(
        "even", description="Spread evenly, in step with the load, or against the forecast price."
    )

    def quantities(self) -> dict[str, Quantity]:
        return {"load_mw": self.load_mw, "price": self.price}

    def measures(self) -> dict[str, Measure]:
        return super().measures() | {"load_mw": POWER}

    def input_ranges(self) -> dict[str, tuple[float, float]]:
        return {"load_mw": (0.0, np.inf)}

    def nominate(self, inputs: dict[str, Array], price: Array, span: Span) -> Array:
        days = [slice(day.start, day.stop) for day in span.days]
        return np.concatenate([self._decompose(inputs["load_mw"][day], price[day]) for day in days])

    def _decompose(self, load_mw: Array, price: Array) -> Array:
        """Spreads one day's contracted energy over its steps, in MW."""
        if self.decomposition == "load":
            return self.share * load_mw
        weights = np.ones(len(load_mw))
        if self.decomposition == "price" and price.max() > 0:
            # The cheapest step takes the dearest one's weight, and so on. A negative price weighs nothing.
            order = np.argsort(price, kind="stable")
            weights[order] = price[order[::-1]].clip(0)
        return np.asarray(self.share * load_mw.sum() * weights / weights.sum())
