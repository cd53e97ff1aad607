"""Series that are computed rather than read: `[series]` entries with a `kind`."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar

from pydantic import Field

from scenarios.series.settings import SeriesSettings
from sim.basics.arrays import Array
from sim.time.calendar import Calendar
from sim.time.known import Known


class DerivedSeries(SeriesSettings):
    """A series that is computed. Unless `known` says otherwise, it is known when all its inputs are."""

    kind: str = Field(description="How the series is computed.")

    # For a kind with no inputs: when it is known, or None if that follows from its use.
    default_known: ClassVar[Known | None] = None

    def inputs(self) -> list[str]:
        """The series that it is computed from."""
        return []

    def alike(self) -> list[str]:
        """The inputs that are prices if the result is a price, and volumes if it is a volume."""
        return []

    def seed_for(self, name: str, seed: int) -> int:
        """The seed that `compute` is given, from the series' name and the scenario's seed."""
        return seed

    def wanted_history_days(self) -> int:
        """How many days of history before the simulation's start it can supply by itself."""
        return 0

    def steady_minutes(self) -> int:
        """Its own values change only at multiples of this many minutes. A longer step takes their mean."""
        return 60

    @abstractmethod
    def compute(self, calendar: Calendar, inputs: Mapping[str, Array], seed: int) -> Array:
        """Values on the whole grid, before `scale`. Step `i` may depend on step `i` of its inputs only."""
