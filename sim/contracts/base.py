"""The base class of every contract kind."""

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
        """The asset whose output it pays for, if any. It gets that output as the input `output_mw`."""
        return None

    @property
    def follows_export(self) -> bool:
        """Whether it pays for the plant's metered export. It then gets that as the input `output_mw`."""
        return False

    def terms(self, inputs: dict[str, Array], spot: Array) -> dict[str, Array]:
        """Its further inputs that depend on the day-ahead price `spot`, by name."""
        return {}

    @abstractmethod
    def planned_mw(self, setpoint: Values, inputs: Values) -> float:
        """What it delivers in a step if the plant has neither a surplus nor a deficit."""

    @abstractmethod
    def step(
        self, state: State, setpoint: Values, inputs: Values, hours: float, surplus_mw: float
    ) -> Outcome:
        """Delivers one step, in which the plant has an unplanned `surplus_mw`, negative for a deficit.

        The outcome's power is minus the delivery. Its columns include `delivered_mwh` and `deviation_mwh`.
        """
