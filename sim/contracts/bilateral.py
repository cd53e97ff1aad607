"""A contract for a given power."""

from pydantic import Field

from sim.basics.arrays import Array
from sim.basics.quantity import Quantity
from sim.contracts.banded import Banded
from sim.time.window import LongTermScenarios, Window


class Bilateral(Banded):
    """A sale or purchase of a power that is agreed as a number or a series, within a tolerance band."""

    kind: str = "bilateral"
    power_mw: Quantity = Field(description="Contracted delivery. Negative is a purchase.")

    def quantities(self) -> dict[str, Quantity]:
        return {"power_mw": self.power_mw, "price": self.price}

    @property
    def is_fixed_ahead(self) -> bool:
        return isinstance(self.power_mw, float)

    def later_power_mw(self, window: Window, future: LongTermScenarios, steps: int) -> Array:
        return future.values(self.power_mw, steps)
