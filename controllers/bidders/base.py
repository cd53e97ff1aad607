"""The interface between the built-in policies and the bidders."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from controllers.bids.draft import Drafter, Refinement, on_point_forecasts
from controllers.planning.day_model import DayModel
from controllers.planning.market_model import MarketModel
from controllers.planning.model import Layout
from controllers.planning.planner import Planner
from controllers.planning.rules import RulePlanner
from sim.basics.arrays import Array
from sim.decision import Decision
from sim.delivery import Plan
from sim.markets import Market, Offers
from sim.observation import Observation
from sim.plant import Plant

M = TypeVar("M", bound=Market)

GateBid = Decision | Offers | None  # what a policy hands in at a gate; None is no bid


@dataclass
class Strategy:
    """What an optimizing policy brings to a gate: its planner, and its way of bidding day-ahead."""

    planner: Planner
    drafter: Drafter = on_point_forecasts
    refinements: Sequence[Refinement] = ()


@dataclass(frozen=True)
class OptimalSchedule:
    """The optimum's solution for the whole period. Its arrays begin at `first_step`."""

    first_step: int
    plan: Plan
    volumes: Mapping[str, Array]  # by market, as its bidder's `optimal_volume` gave them
    prices: Mapping[str, Array]  # by market, the true price of each step's product

    def steps_of(self, observation: Observation) -> slice:
        """Returns the part of its arrays that a gate decides."""
        return slice(observation.start - self.first_step, observation.stop - self.first_step)


class Bidder(MarketModel, Generic[M]):
    """All that the built-in policies know of one market: how plans see it, and how each policy bids in it.

    A bidder keeps no state, so one can be made whenever it is needed.
    """

    def __init__(self, name: str, market: M, plant: Plant) -> None:
        self.name = name
        self.market = market
        self.plant = plant

    @abstractmethod
    def optimized_bid(self, observation: Observation, strategy: Strategy) -> GateBid:
        """Returns the bid of an optimizing policy at one of this market's gates."""

    def first_layout(self, observation: Observation, strategy: Strategy) -> Layout:
        """Returns the layout of the first model that `optimized_bid` would solve, for `check`."""
        return strategy.planner.layout(strategy.planner.inputs_for(observation))

    def passive_bid(self, observation: Observation, planner: RulePlanner) -> GateBid:
        """Returns the bid of the `passive` policy. By default it stays out."""
        return None

    def rule_bid(self, observation: Observation, planner: RulePlanner) -> GateBid:
        """Returns the bid of the `rule` policy. By default that is the passive one."""
        return self.passive_bid(observation, planner)

    @abstractmethod
    def optimal_volume(self, model: DayModel) -> Array:
        """Returns what the optimum's solved model sells here by step: MWh of energy, or MW of reserve."""

    def amend_optimal_plan(self, plan: Plan, model: DayModel) -> None:
        """Adds to the optimum's plan any setpoints that delivery needs to follow it in this market."""

    @abstractmethod
    def optimum_bid(self, observation: Observation, schedule: OptimalSchedule) -> GateBid:
        """Returns the bid that wins exactly the optimal volume at one of this market's gates."""
