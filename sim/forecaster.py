"""What a user's own forecaster must offer."""

from typing import Protocol, runtime_checkable

from sim.arrays import Array
from sim.series import View


@runtime_checkable
class Forecaster(Protocol):
    """One method from what is known at a gate to a forecast.

    It is also called for earlier gates, in any order, to learn its past errors. Its answer should
    therefore depend on its arguments alone.
    """

    def forecast(self, view: View, name: str, start: int, stop: int) -> Array:
        """A value of series `name` for each step from `start` to `stop`, the last left out."""
        ...
