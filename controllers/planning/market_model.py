"""What a plan needs to know of a market. Each kind of market supplies it through its bidder."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from controllers.planning.premiums import Premiums
from sim.basics.arrays import Array, Mask
from sim.basics.quantity import Lookup
from sim.markets.base import PositionLimits
from sim.observation import Observation
from sim.time.window import Shape, Span

# Money units per MWh by which a plan takes imbalance to be worse than a trade, at the least.
TIE_BREAK = 0.01


@dataclass(frozen=True)
class RiskMargin:
    """What plans keep in hand in one market against forecast error. Exact forecasts need none of it.

    Attributes:
        hurdle_rate: Money per MWh by which a trade's expected gain must beat the fee.
        soc_hours: MWh kept free for each MW of reserve that is awarded, beyond the market's `energy_hours`.
        offer_soc_hours: The same for each MW that is only offered.
        offer_power: MW kept free for each MW that is offered, beyond the market's `power_factor`.
        restoring_power: MW that a store keeps free in the opposite direction for each MW held, with which
            the local controller makes up for more activation than was expected.
        undoes_expected_activation: Whether it also keeps the power free to make up for no activation at all.
        keeps_awards: Whether plans hold an award at any energy price, as the local controller does.
    """

    hurdle_rate: float = 0.0
    soc_hours: float = 0.0
    offer_soc_hours: float = 0.0
    offer_power: float = 0.0
    restoring_power: float = 0.0
    undoes_expected_activation: bool = False
    keeps_awards: bool = False


@dataclass(frozen=True)
class PlanningLimits(PositionLimits):
    """The position limits in one market over a plan's window, with what the policy adds to them."""

    risk_margin: RiskMargin
    whole_lots: Mask  # the steps in which the plan keeps to whole lots; in the look-ahead it need not
    hindsight: bool  # whether the plan's data is the truth
    money_unit: float  # see `Plant.money_unit`


@dataclass(frozen=True)
class ExpectedImbalance:
    """The imbalance prices per MWh that a plan counts on, by step."""

    day_ahead_price: Array
    trade_price: Array  # of the market in which an imbalance could be traded away
    long: Array  # earned by a surplus
    short: Array  # paid for a deficit


@dataclass(frozen=True)
class PlannedActivation:
    """The Pyomo parameters, each by step, that describe a reserve's activation in one scenario."""

    share: Mapping[int, Any]  # of the MW held that is activated: upward under 1, and downward under −1
    power_margin: Any  # MW to keep free for each MW held, beyond the market's requirement
    soc_margin_hours: Any  # MWh of state of charge to keep free for each MW held, likewise
    restoring_power: Mapping[int, Any]  # MW that a store also keeps free: along under 1, opposite under −1


@dataclass(frozen=True)
class MarketTerms:
    """What a market adds to one scenario of the model, as Pyomo expressions."""

    sold_mw: list[Any]  # by step, for the energy balance
    cash: Any  # over the whole window
    held_mw: list[Any] | None = None  # by step, if the market has a reserve obligation
    activation: PlannedActivation | None = None  # if that reserve is ever activated
    lacking_mw: Any = None  # by step, what is not held of an award


class MarketModel(ABC):
    """One market as plans see it: where they count on it, with which margin, and its Pyomo blocks."""

    name: str  # of the market, among the plant's

    # What a plan expects of it.

    def open_steps(self, observation: Observation, span: Span) -> Mask | None:
        """Returns the steps of `span` in which a plan made now counts on trading here, or None for none."""
        return None

    def planning_prices(self, observation: Observation, span: Span) -> dict[str, Array]:
        """Returns, by series, the values that replace point forecasts in a plan to which it is open."""
        return {}

    def risk_margin(self, observation: Observation, has_feedback: bool) -> RiskMargin:
        """Returns the margin that plans keep here against forecast error, as of the latest gate.

        `has_feedback` says whether a local controller will react to that error in delivery.
        """
        return RiskMargin()

    def expected_imbalance(
        self, imbalance: ExpectedImbalance, limits: PlanningLimits, lookup: Lookup, premiums: Premiums
    ) -> ExpectedImbalance:
        """Returns the imbalance prices that a plan counts on, given that this market is open to it."""
        return imbalance

    # Its part of the Pyomo model.

    @abstractmethod
    def build(self, block: Any, shape: Shape, position_mw: list[Any]) -> list[Any]:
        """Adds to `block` what is decided at the gate, and so is the same in all scenarios.

        `position_mw` is the plant's position by step after the markets before it. Returns that after this
        one. The block names what is sold `position` if it is energy, and `award` if it is reserve.
        """

    @abstractmethod
    def build_scenario(self, scenario: Any, block: Any, shape: Shape) -> MarketTerms:
        """Adds to its block in one `scenario` what follows there from the decisions in `block`."""

    @abstractmethod
    def parameters(self, limits: PlanningLimits) -> Mapping[str, ArrayLike]:
        """Returns this solve's values for the parameters of `build`, by name."""

    @abstractmethod
    def scenario_parameters(self, limits: PlanningLimits, lookup: Lookup) -> Mapping[str, ArrayLike]:
        """Returns one scenario's values for the parameters of `build_scenario`, by name."""
