"""What assets and contracts have in common: data, state, a Pyomo block, and setpoints."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from numpy.typing import ArrayLike
from pydantic import Field

from sim.basics.arrays import Array
from sim.basics.quantity import FLOW, POWER, PRICE, Lookup, Measure, Quantity, resolve
from sim.basics.settings import Settings
from sim.time.window import Shape, Span, Window

State = dict[str, Any]  # numbers and lists of numbers, so that it can be stored as JSON
Values = Mapping[str, float]  # one step's setpoints or inputs
Setpoints = dict[str, Array]
Solved = Callable[[str], Array]  # the solved values of a block's variable or expression, by name

TOLERANCE = 1e-6  # solvers miss a limit by less than this


@dataclass(slots=True)
class Outcome:
    """What one step did. `cash` and `columns` have the same keys in every step."""

    power_mw: float  # into the grid is positive
    state: State
    cash: dict[str, float] = field(default_factory=dict)  # income is positive
    columns: dict[str, float] = field(default_factory=dict)
    clipped: bool = False  # the setpoint was physically impossible
    breaches: Mapping[str, float] | None = None  # MWh by which it broke a limit, by the name of the event


class Component(Settings):
    """A part of the plant. Its fields are its keys in the scenario file."""

    kind: str = Field("", description="Which kind this is.")

    # Its data differ between scenarios, so its decisions are never first-stage.
    follows_weather: ClassVar[bool] = False

    def quantities(self) -> dict[str, Quantity]:
        """The inputs that can vary in time."""
        return {}

    def every_quantity(self) -> dict[str, Quantity]:
        """With those that all parts of its sort have."""
        return self.quantities()

    def measures(self) -> dict[str, Measure]:
        """What each of its quantities is. One that is left out is judged by its key's ending."""
        return {}

    def input_ranges(self) -> dict[str, tuple[float, float]]:
        """The range to which forecasts of an input are held."""
        return {}

    def inputs(self, lookup: Lookup, span: Span) -> dict[str, Array]:
        return {key: resolve(quantity, lookup, span.steps) for key, quantity in self.every_quantity().items()}

    def initial_state(self) -> State:
        return {}

    def state_fault(self, state: State) -> str | None:
        """Why a measured state is impossible, beginning with the key at fault."""
        return None

    def setpoint_names(self) -> tuple[str, ...]:
        """What a plan may set. A bare array in a plan means the first."""
        return ("power_mw",)

    @abstractmethod
    def build(self, block: Any, shape: Shape) -> None:
        """Adds `power[t]` in MW and the window's `cost`, and optionally an `end_value`, to a Pyomo block."""

    def link(self, block: Any, assets: Mapping[str, Any], net: list[Any], shape: Shape) -> None:
        """For a part that depends on the assets' blocks, or on their `net` power by step."""

    def parameters(self, state: State, window: Window) -> Mapping[str, ArrayLike]:
        """This solve's values for the block's parameters, by name."""
        return {}

    def setpoints(self, solved: Solved, window: Window) -> Setpoints:
        """Turns a solved block into a plan."""
        return {"power_mw": solved("power")}

    def rule(self, state: State, window: Window) -> Setpoints:
        """A plan by rule of thumb, for use without a solver. Setpoints that are left out stay passive."""
        return {}


def measure_by_ending(key: str) -> Measure:
    """For a user's class that does not declare what a quantity is."""
    if key.endswith(("price", "cost")):
        return PRICE
    return {"mw": POWER, "m3s": FLOW}.get(key.rpartition("_")[2], Measure("volume"))


def outside(state: State, ranges: Mapping[str, tuple[float, float]]) -> str | None:
    """A `state_fault` for the first key that is out of its range, or has a value in its list that is."""
    for key, (low, high) in ranges.items():
        for value in state[key] if isinstance(state[key], list) else [state[key]]:
            if not low - TOLERANCE <= value <= high + TOLERANCE:
                return f"{key} is {value:.10g}, but must lie between {low:.10g} and {high:.10g}"
    return None


def clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value
