"""What a market is: gates, a rule for clearing, a part of the Pyomo model, and a settlement."""

from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike

from sim.assets import Asset
from sim.basics.arrays import Array, Columns, Mask
from sim.basics.journal import Journal
from sim.basics.quantity import Lookup, Measure, Quantity
from sim.basics.settings import Settings
from sim.parts.blocks import parameter
from sim.time.calendar import Calendar
from sim.time.known import DAY_S, Daily, seconds_of
from sim.time.window import Shape, Span

_RESULTS_WAIT_S = 3600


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
    range_mwh: tuple[Array, Array] | None = None  # to which their sum is held

    @property
    def is_conditional(self) -> bool:
        return bool(self.prices.size or self.groups)


@dataclass(frozen=True)
class PositionLimits:
    """Where the plant stands in one market, over a gate's steps or a plan's window."""

    span: Span
    award: Mapping[str, Array]  # its own so far
    open: Mask  # where it can still trade
    position_mwh: Array  # in all markets together
    low_mw: Array  # the least and most that this position may come to
    high_mw: Array
    caution: float = 0.0  # a plan's margin for error: money per MWh traded, or hours of energy held
    whole: Mask | bool = False  # where a plan keeps to whole lots
    may_default: bool = False  # as in the plan's shape


@dataclass(frozen=True)
class ReserveObligation:
    """What an award obliges the plant's assets to hold ready."""

    providers: tuple[str, ...]
    signs: tuple[int, ...]  # 1 for upward, −1 for downward
    power_factor: float
    energy_hours: float
    penalty: float = 0.0  # per MW and hour that is not held


@dataclass(frozen=True)
class DeliveryDay:
    """What a settlement needs to know of a delivered day."""

    span: Span
    realized: Lookup
    forecasts: Mapping[str, Array]  # as they stood at the day-ahead gate
    imbalance_mwh: Array  # surplus is positive
    metered_mwh: Array  # export is positive
    held_mw: Mapping[str, Array]  # by market with a duty


class Market(Settings):
    """The rules of one market: when its gates close, which bids it takes, how they clear and are settled.

    Its fields are its keys in the scenario file. Each market has a `price`, the name of a series. How the
    built-in policies bid in a kind of market is the business of its bidder, in `controllers/bidders/`.
    """

    table: ClassVar[str]  # its table in the scenario file
    product_key: ClassVar[str]  # its key that sets the length of a product
    method: ClassVar[str] = "bid_at_gate"  # the controller's method that bids in it
    # Whether its gate fixes the day's forecasts and contract schedules, and its results let the day begin.
    opens_day: ClassVar[bool] = False
    trades_energy: ClassVar[bool] = False  # whether its awards are a position in MWh
    # Whether it trades corrections to the day-ahead position, at a price near that of the market before it.
    adjusts_position: ClassVar[bool] = False

    price: str

    def key(self, name: str) -> str:
        """Returns the dotted key of its table in the scenario file, such as `reserves.fcr`."""
        return self.table if self.opens_day else f"{self.table}.{name}"

    # When it trades.

    @property
    @abstractmethod
    def auction(self) -> Daily | None:
        """The time at which its one gate of a day closes, or None if it trades continuously."""

    @property
    def turn(self) -> tuple[int, int]:
        """Its sort key among the plant's markets. Markets with equal keys stay in the file's order."""
        return 3, 0  # after the day-ahead market (0), intraday auctions (1) and continuous trading (2)

    @property
    def covered_s(self) -> tuple[int, int]:
        """The start and end of the part of the day that it trades, in seconds on the local clock."""
        return 0, DAY_S

    def covers(self, span: Span) -> Mask:
        """Returns, for each step, whether it lies in the part of the day that this market trades."""
        first_s, last_s = self.covered_s
        clock_s = 60 * span.calendar.clock_minutes[span.start : span.stop]
        return np.asarray((first_s <= clock_s) & (clock_s < last_s))

    def results(self, markets: Mapping[str, "Market"]) -> Daily | None:
        """Returns when its auction's results are out, or None if it trades continuously.

        That is an hour after the gate, or sooner if the next auction among `markets` closes by then, or the
        first step that it covers begins.
        """
        if self.auction is None:
            return None
        gate_s = seconds_of(self.auction.clock)
        auctions = [market.auction for market in markets.values() if market.auction]
        waits_s = [(seconds_of(auction.clock) - gate_s) % DAY_S for auction in auctions]
        if self.auction.on_the_day:
            waits_s.append(self.covered_s[0] - gate_s)
        later_s = [wait_s for wait_s in waits_s if wait_s]
        return replace(self.auction, wait_s=min([_RESULTS_WAIT_S, *later_s]))

    @abstractmethod
    def product_lengths(self) -> list[int]:
        """Returns the lengths in minutes that the scenario file gives its products."""

    # Whether it suits the rest of the scenario.

    def refuse_misfit(
        self, key: str, markets: Mapping[str, "Market"], assets: Mapping[str, Asset], step_minutes: int
    ) -> None:
        """Raises a ValueError that begins with `key` if it cannot go with these markets, assets or steps."""

    def data_fault(self, lookup: Lookup, span: Span) -> str | None:
        """Returns why it cannot use the data in `lookup`, beginning with its key at fault, or else None."""
        return None

    def without_assets(self, gone: Collection[str], assets: Mapping[str, Asset]) -> dict[str, Any] | None:
        """Returns the keys to change when the plant loses the assets `gone`, or None if it must go too."""
        return {}

    # The series that it needs.

    def quantities(self) -> dict[str, Quantity]:
        """What a plan needs a forecast of."""
        return {"price": self.price}

    def hindsight(self) -> dict[str, Quantity]:
        """What only its settlement needs."""
        return {}

    @abstractmethod
    def measures(self) -> dict[str, Measure]:
        """What each of those is."""

    def input_ranges(self) -> dict[str, tuple[float, float]]:
        return {}

    def obligation(self, assets: Mapping[str, Asset]) -> ReserveObligation | None:
        return None

    def activation_share(self, lookup: Lookup, steps: int) -> Array:
        """Of what a duty holds, the share that is called in each step. Upward is positive."""
        return np.zeros(steps)

    @abstractmethod
    def continues(self, span: Span) -> Mask:
        """For each step, whether it belongs to the same product as the one before."""

    def gates(self, name: str, calendar: Calendar, day: int, results: Daily | None) -> Iterator[Gate]:
        """Its gates for one delivery day, in the order of time. An auction's `results` are out then."""
        assert self.auction and results
        closes_s, results_s = (calendar.moments_s(daily)[day] for daily in (self.auction, results))
        yield Gate(name, day, *calendar.span(day), closes_s, results_s)

    @abstractmethod
    def checked(self, bid: Any, span: Span) -> Bid:
        """What a controller asked for, or a RunError that says what is wrong with it."""

    @abstractmethod
    def allowed(self, bid: Bid, standing: PositionLimits) -> Bid:
        """The nearest bid that the market's rules and the plant's size allow."""

    @abstractmethod
    def clear(self, bid: Bid, span: Span, price: Array | None) -> Columns:
        """The award at the realized price, or with None the most that the bid commits the plant to.

        Its `position_mwh` is energy that the plant must deliver, and its `awarded_mw` the size of a duty.
        """

    def calls_for_plan(self, bid: Bid, span: Span, price: Array) -> bool:
        """Whether the award at this price may differ from what the bid's own plan counted on."""
        return bid.is_conditional or bool(bid.quantities[np.isnan(price)].any())

    @abstractmethod
    def build(self, block: Any, shape: Shape, before: list[Any]) -> None:
        """Adds to a Pyomo block what is decided at the gate, and `after`: by step, the position in MW that
        this market leaves of the one `before` it."""

    @abstractmethod
    def build_outcome(self, outcome: Any, block: Any, shape: Shape) -> None:
        """Adds to one scenario's block `sold`, a list of MW by step, and the window's `cash`."""

    @abstractmethod
    def parameters(self, standing: PositionLimits) -> Mapping[str, ArrayLike]:
        """This solve's values for the parameters of `build`, by name."""

    @abstractmethod
    def outcome_parameters(self, standing: PositionLimits, lookup: Lookup) -> Mapping[str, ArrayLike]:
        """One scenario's values for those of `build_outcome`."""

    @abstractmethod
    def settle(self, name: str, award: Mapping[str, Array], day: DeliveryDay) -> tuple[Columns, Columns]:
        """Its ledger columns and its cash lines, as a pure function. The award is empty if it had no bid."""

    @abstractmethod
    def energy_columns(self, name: str) -> tuple[str, ...]:
        """Those of its ledger columns that take energy from the plant."""

    @abstractmethod
    def cash_from_ledger(self, name: str, ledger: Columns, span: Span, realized: Lookup) -> Array:
        """Returns its cash in each step, worked out anew from the ledger's quantities and prices.

        The run stops unless the cash lines of `settle` come to the same, so it must not read or call those.
        """

    def totals(self, name: str, ledger: Columns, step_hours: float) -> dict[str, Any]:
        """Returns its entry under `markets` in a run's summary, or an empty one if it has none there."""
        return {}

    def energy_trades(self, name: str, ledger: Columns) -> tuple[Array, Array] | None:
        """Returns the MWh that it sold in each step and their cash, or None if it trades no energy."""
        return None

    def marginal_bid_gain(self, name: str, ledger: Columns) -> float:
        """Returns what pay-as-bid awards earned over what the best single asking price would have."""
        return 0.0

    @abstractmethod
    def log_bid(self, log: Journal, gate: Gate, span: Span, bid: Bid) -> None: ...

    def log_day(self, log: Journal, name: str, span: Span, columns: Columns) -> None:
        """Adds its own events for a settled day."""


def continuing(span: Span, minutes: Any) -> Mask:
    """For each step, whether it lies in the same block of the local clock as the one before.

    A block of several hours takes a clock change in, and so is an hour longer or shorter.
    """
    clock = span.calendar.clock_minutes[span.start : span.stop]
    begins = (np.diff(clock // minutes, prepend=-1) != 0) | ((clock % minutes == 0) & (minutes <= 60))
    begins[[day.start for day in span.days]] = True
    return np.asarray(~begins)


def by_product(values: Array, continues: Mask, reduce: np.ufunc | None = None) -> Array:
    """Each step's row replaced by its product's mean, or by what `reduce` makes of the product."""
    if not continues.any():
        return values
    starts = np.flatnonzero(~continues)
    sizes = np.diff(starts, append=len(continues))
    whole = (reduce or np.add).reduceat(values, starts)
    return np.asarray((whole if reduce else (whole.T / sizes).T).repeat(sizes, axis=0))


def build_products(block: Any, mw: list[Any], shape: Shape, lot_mw: float | None, tied: bool) -> None:
    """Holds `mw` level across each product, and to whole lots."""
    if tied:
        block.continues = parameter(shape.steps)
        block.level = pyo.Constraint(
            shape.steps[1:], rule=lambda b, t: b.continues[t] * (mw[t] - mw[t - 1]) == 0, doc="products"
        )
    if lot_mw:
        block.lots, block.is_whole = pyo.Var(shape.steps, domain=pyo.Integers), parameter(shape.steps)
        block.whole = pyo.Constraint(
            shape.steps, rule=lambda b, t: b.is_whole[t] * mw[t] == lot_mw * b.lots[t], doc="lot_mw"
        )


def product_parameters(
    standing: PositionLimits, continues: Mask, lot_mw: float | None, tied: bool
) -> dict[str, ArrayLike]:
    is_open = standing.open
    values: dict[str, ArrayLike] = {"continues": continues & is_open & np.roll(is_open, 1)} if tied else {}
    return values | ({"is_whole": is_open & standing.whole} if lot_mw else {})
