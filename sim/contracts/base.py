"""What every contract has."""

from abc import abstractmethod

from pydantic import Field

from sim.basics.arrays import Array
from sim.basics.quantity import Quantity
from sim.parts.component import Component, Outcome, State, Values


class Contract(Component):
    """Energy that is paid for outside the markets. What it delivers is taken from the plant."""

    price: Quantity = Field(description="Earned per MWh delivered.")

    @property
    def source(self) -> str | None:
        """The asset that it follows, whose power it gets as the input `output_mw`."""
        return None

    def terms(self, inputs: dict[str, Array], spot: Array) -> dict[str, Array]:
        """Further inputs that depend on the day-ahead price."""
        return {}

    @abstractmethod
    def planned_mw(self, setpoint: Values, inputs: Values) -> float:
        """What it delivers if the plant has no surplus."""

    @abstractmethod
    def step(
        self, state: State, setpoint: Values, inputs: Values, hours: float, surplus_mw: float
    ) -> Outcome:
        """Its columns include `delivered_mwh` and `deviation_mwh`."""
