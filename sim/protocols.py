"""What the simulator asks of a controller and of a source of forecasts."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from sim.arrays import Array
from sim.decision import Decision
from sim.series import View

if TYPE_CHECKING:
    from sim.observation import Observation


class Controller(Protocol):
    """A policy. It may also define:

    - `redispatch(observation) -> plan | None`, a new plan for the observation's steps;
    - `checkpoint() -> JSON` and `restore(JSON)`, so that a resumed run need not start over.
    """

    def decide(self, observation: "Observation") -> Decision: ...


class Ensemble(Protocol):
    @property
    def values(self) -> Mapping[str, Array]:
        """By series, a row a scenario."""

    @property
    def probabilities(self) -> Array: ...


class Forecasts(Protocol):
    def point(self, view: View, name: str, start: int, stop: int) -> Array: ...

    def ensemble(
        self, view: View, names: Sequence[str], start: int, stop: int, count: int | None
    ) -> Ensemble: ...

    def notes(self, day: int) -> list[dict[str, Any]]: ...
