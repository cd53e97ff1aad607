"""A contract for a given power."""

from pydantic import Field

from sim.basics.arrays import Array
from sim.basics.quantity import Quantity
from sim.contracts.base import Contract
from sim.time.window import Window


class Bilateral(Contract):
    kind: str = "bilateral"
    power_mw: Quantity = Field(description="Contracted delivery. Negative is a purchase.")

    def quantities(self) -> dict[str, Quantity]:
        return {"power_mw": self.power_mw, "price": self.price}

    def later_power_mw(self, window: Window, steps: int) -> Array:
        return window.beyond.values(self.power_mw, steps)
