"""What a market is: gates, a rule for clearing, a part of the Pyomo model, and a settlement."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from sim.basics.arrays import Array, Columns
from sim.basics.journal import Journal
from sim.basics.quantity import Lookup, Measure, Quantity
from sim.basics.settings import Settings
from sim.time.calendar import Calendar
from sim.time.window import Shape, Span

RESULTS_S = 3600  # from a gate until its results are out


@dataclass(frozen=True)
class Gate:
    """One closing of one market, for steps `start` to `stop` of a delivery day. Times are since 1970."""

    market: str
    day: int
    start: int
    stop: int
    closes_s: int
    results_s: int


@dataclass(frozen=True)
class Bid:
    """A checked bid, a row a step. Its market says what the rows mean. A fixed quantity has no prices."""

    prices: Array
    quantities: Array
    groups: tuple[tuple[Array, Array], ...] = ()  # exclusive groups: profiles and their limits
    range_mwh: tuple[Array, Array] | None = None  # to which the sum of those is held

    @property
    def is_conditional(self) -> bool:
        return bool(self.prices.size or self.groups)


@dataclass(frozen=True)
class Standing:
    """Where the plant stands in a market over a plan's window."""

    span: Span
    award: Columns  # for the window's leading steps, as far as they are traded
    low_mw: Array  # the least and most that the plant could sell
    high_mw: Array


@dataclass(frozen=True)
class DeliveryDay:
    """What a settlement needs to know of a delivered day."""

    span: Span
    realized: Lookup
    forecasts: Mapping[str, Array]  # as they stood at the day-ahead gate
    imbalance_mwh: Array  # surplus is positive
    metered_mwh: Array  # export is positive


class Market(Settings):
    """Its fields are its keys in the scenario file."""

    # The controller's method that bids in it.
    method: ClassVar[str]
    # Whether its gate fixes the day's forecasts and contract schedules, and its results let the day begin.
    opens_day: ClassVar[bool] = False

    @abstractmethod
    def quantities(self) -> dict[str, Quantity]:
        """What a plan needs a forecast of."""

    def hindsight(self) -> dict[str, Quantity]:
        """What only its settlement needs."""
        return {}

    @abstractmethod
    def measures(self) -> dict[str, Measure]:
        """What each of those is."""

    @abstractmethod
    def gates(self, name: str, calendar: Calendar, day: int) -> Iterator[Gate]:
        """Its gates for one delivery day, in the order of time."""

    @abstractmethod
    def checked(self, bid: Any, steps: int) -> Bid:
        """What a controller asked for, or a RunError that says what is wrong with it."""

    @abstractmethod
    def allowed(self, bid: Bid, standing: Standing) -> Bid:
        """The nearest bid that the market's rules and the plant's size allow."""

    @abstractmethod
    def clear(self, bid: Bid, realized: Lookup) -> Columns:
        """The award. Its `position_mwh`, if it has one, is energy that the plant must deliver."""

    @abstractmethod
    def build(self, block: Any, shape: Shape) -> None:
        """Adds to a Pyomo block what is decided at the gate, for all scenarios alike."""

    @abstractmethod
    def build_outcome(self, outcome: Any, block: Any, shape: Shape) -> None:
        """Adds to one scenario's block `sold`, a list of MW by step, and the window's `cash`."""

    @abstractmethod
    def parameters(self, standing: Standing) -> Mapping[str, ArrayLike]:
        """This solve's values for the parameters of `build`, by name."""

    @abstractmethod
    def outcome_parameters(self, lookup: Lookup) -> Mapping[str, ArrayLike]:
        """One scenario's values for those of `build_outcome`."""

    @abstractmethod
    def settle(self, name: str, award: Columns, day: DeliveryDay) -> tuple[Columns, Columns]:
        """Its ledger columns and its cash lines, as a pure function. Income is positive."""

    @abstractmethod
    def energy_columns(self, name: str) -> tuple[str, ...]:
        """Those of its ledger columns that take energy from the plant."""

    @abstractmethod
    def log_bid(self, log: Journal, gate: Gate, calendar: Calendar, bid: Bid) -> None: ...

    def log_day(self, log: Journal, name: str, span: Span, columns: Columns) -> None:
        """Adds its own events for a settled day."""
