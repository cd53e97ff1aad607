"""What assets and contracts have in common: inputs, a state, a Pyomo block, and setpoints."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

from numpy.typing import ArrayLike
from pydantic import Field

from sim.basics.arrays import Array
from sim.basics.quantity import FLOW, POWER, PRICE, Cutoff, Lookup, Measure, Quantity, resolve
from sim.basics.settings import Settings
from sim.time.window import Shape, Span, Window

State = dict[str, Any]  # numbers and lists of numbers, so that it can be stored as JSON
Values = Mapping[str, float]  # one step's setpoints or inputs, by name
Setpoints = dict[str, Array]  # by name, a value for each step
SolvedValues = Callable[[str], Array]  # the solved values of a block's variable or expression, by its name

TOLERANCE = 1e-6  # solvers miss a limit by less than this


@dataclass(slots=True)
class Outcome:
    """What an asset did in one step of delivery. `Asset.step` returns it.

    Attributes:
        power_mw: Its mean power over the step, in MW. Into the grid is positive.
        state: Its state at the step's end: a new dictionary, or the old one if nothing changed.
        cash: Its own income and costs in the step, by name, in the scenario's currency. Income is positive.
            The markets' payments for its power are not among them. Every step must give the same keys.
        columns: Further values for the ledger, by name. Every step must give the same keys.
        clipped: Whether the setpoint was physically impossible, which the run then reports.
        breaches: The MWh by which it broke a limit, by the name of the event, such as `load_shed`.
    """

    power_mw: float
    state: State
    cash: dict[str, float] = field(default_factory=dict)
    columns: dict[str, float] = field(default_factory=dict)
    clipped: bool = False
    breaches: Mapping[str, float] | None = None


class TerminalStock(Protocol):
    """A description of something that is left at a window's end. `sim.valuation` has one for each sort."""

    def parameters(self, window: Window, cache_key: Hashable) -> Mapping[str, ArrayLike]:
        """The values of the block's parameters that price the stock, by name.

        `cache_key` stands for the stock's owner, so that plans with the same future can share the work.
        """


class Component(Settings):
    """A part of the plant: an asset, a contract or a charge. Its fields are its keys in the scenario file."""

    kind: str = Field("", description="Which kind this is.")

    # Whether its inputs differ between scenarios, so that its decisions must be free to differ too.
    follows_weather: ClassVar[bool] = False

    @property
    def model_parts(self) -> int:
        """As how many parts it counts in a model's size. A cascade counts once for each dam."""
        return 1

    def quantities(self) -> dict[str, Quantity]:
        """Declares its inputs that can vary in time. By default it has none.

        Each is forecast for `window.inputs`, and realized in `step.inputs`.

        Returns:
            By the input's name, a number, a series' name or a scaled series: usually one of its fields.
        """
        return {}

    def every_quantity(self) -> dict[str, Quantity]:
        """Its `quantities`, and those that its base class adds, such as an asset's `availability`.

        Returns:
            The quantities by the input's name.
        """
        return self.quantities()

    def measures(self) -> dict[str, Measure]:
        """Declares whether each of its quantities is a price or a volume, and its unit.

        Returns:
            A `Measure` by the input's name. Of those left out, a name that ends in `price` or `cost` is a
            price, and one that ends in `_mw` is power.
        """
        return {}

    def input_ranges(self) -> dict[str, tuple[float, float]]:
        """Declares the ranges to which forecasts of its inputs are held. By default they are unbounded.

        Returns:
            By the input's name, its least and most value, in its own unit.
        """
        return {}

    def cutoffs(self) -> dict[str, Cutoff]:
        """Declares the inputs whose realized values it cuts off at their `input_ranges`, for a run to note.

        Returns:
            By the input's name, how far out of range a value may lie before it is refused. By default none.
        """
        return {}

    def inputs(self, lookup: Lookup, span: Span) -> dict[str, Array]:
        """Works out its inputs over some steps. Extend it to add inputs that follow from the calendar.

        Args:
            lookup: Gives a series' values over those steps, true or forecast, from its name.
            span: The steps, and their calendar.

        Returns:
            By the input's name, a value for each step.
        """
        return {key: resolve(quantity, lookup, span.steps) for key, quantity in self.every_quantity().items()}

    def initial_state(self) -> State:
        """Its state before the first step, such as a state of charge. By default it has none.

        Returns:
            Numbers, or lists of numbers, by name.
        """
        return {}

    def state_fault(self, state: State) -> str | None:
        """Checks a measured state, such as one that is given to `bid`.

        Args:
            state: It has the keys of `initial_state`.

        Returns:
            Why the state is impossible, beginning with the key at fault, or None if it is possible.
        """
        return None

    def stock_sizes(self) -> dict[str, float]:
        """Declares the stocks that it carries from day to day, so that `size` can tell if they run down.

        Returns:
            By a key of its state that is also a column of its outcome, the most that the stock can change.
        """
        return {}

    def cyclic_terms(self) -> dict[str, Any]:
        """Declares the keys that make it end a run as it began, for days that `size` counts many times.

        Returns:
            By key, the value to use instead. By default there are none.
        """
        return {}

    def daily_terms(self) -> dict[str, Any]:
        """Restates its weekly, monthly and yearly terms as a day's share, for a typical day within margins.

        The day that counts could otherwise leave its costs to the margins, or use up their allowances.

        Returns:
            By key, the value to use instead; None removes a key. By default there are none.
        """
        return {}

    def setpoint_names(self) -> tuple[str, ...]:
        """Declares what a plan may set. By default that is `power_mw`.

        Returns:
            The keys that `step.setpoint` may have. A bare array in a plan means the first.
        """
        return ("power_mw",)

    @abstractmethod
    def build(self, block: Any, shape: Shape) -> None:
        """States its limits and costs as a linear Pyomo block, for planning.

        It runs once for each shape of window, so all that changes between solves must be a `parameter`.

        Args:
            block: The empty block. It must get `power[t]`, in MW and positive into the grid, and `cost`, in
                money over the whole window. It may get `end_value`, the terminal value of what is left.
            shape: The window's structure: its `steps`, `step_hours` and `days`.
        """

    def link(self, block: Any, assets: Mapping[str, Any], net: list[Any], shape: Shape) -> None:
        """Adds constraints that tie its block to others, once all are built. By default it adds none.

        Args:
            block: Its own block.
            assets: The blocks of the plant's parts, by name.
            net: The assets' net power in each step, in MW and positive into the grid.
            shape: The window's structure.
        """

    def parameters(self, state: State, window: Window) -> Mapping[str, ArrayLike]:
        """Gives its block's parameters their values for one solve.

        Args:
            state: Its state at the window's start.
            window: Its forecast `inputs` over the window, and the prices that it faces.

        Returns:
            By the parameter's name in the block, a number or a value for each index.
        """
        return {}

    def terminal_stock(self, state: State, window: Window) -> TerminalStock | None:
        """Describes what it leaves at a window's end, for vppsim to value.

        The built-in kinds use this. A class that prices its own `end_value` in `parameters` does not need it.

        Args:
            state: Its state at the window's start.
            window: Its forecast `inputs` over the window.

        Returns:
            The stock, or by default None.
        """
        return None

    def setpoints(self, solved: SolvedValues, window: Window) -> Setpoints:
        """Turns its solved block into a plan. By default the plan is the block's `power`.

        Args:
            solved: Gives the values of one of the block's variables or expressions, as `solved("power")`.
            window: The window that was solved.

        Returns:
            By setpoint name, a value for each step.
        """
        return {"power_mw": solved("power")}

    def rule(self, state: State, window: Window) -> Setpoints:
        """Plans by a rule of thumb, for the `rule` policy and wherever no solved plan is to be had.

        Args:
            state: Its state at the window's start.
            window: Its forecast `inputs` over the window, and the prices that it faces.

        Returns:
            By setpoint name, a value for each step. With none, which is the default, it stays passive.
        """
        return {}


def measure_by_ending(key: str) -> Measure:
    """The documented default for a quantity of a user's class that declares no measure for it."""
    if key.endswith(("price", "cost")):
        return PRICE
    unit = key.rpartition("_")[2]
    return {"mw": POWER, "m3s": FLOW}.get(unit, Measure("volume"))


def range_fault(state: State, ranges: Mapping[str, tuple[float, float]]) -> str | None:
    """A `state_fault` for the first key that is out of its range, or has a value in its list that is."""
    for key, (low, high) in ranges.items():
        values = state[key] if isinstance(state[key], list) else [state[key]]
        for value in values:
            if not low - TOLERANCE <= value <= high + TOLERANCE:
                return f"{key} is {value:.10g}, but must lie between {low:.10g} and {high:.10g}"
    return None


def clip(value: float, low: float, high: float) -> float:
    """Holds one number between two bounds, much faster than numpy does."""
    if value < low:
        return low
    if value > high:
        return high
    return value
