"""The policies that need no solver: `passive` and `rule`."""

from typing import Any

from controllers.bidders import bidder_in
from controllers.bidders.base import GateBid
from controllers.planning.rules import RulePlanner
from sim.decision import Decision
from sim.observation import Observation


class Passive:
    """Runs nothing that needs a decision, and trades what the forecasts leave over."""

    def __init__(self) -> None:
        self._planner = RulePlanner()

    def decide(self, observation: Observation) -> Decision:
        """Returns the day-ahead bid, and the plan to meet it."""
        decision = self.bid_at_gate(observation)
        assert isinstance(decision, Decision)
        return decision

    def bid_at_gate(self, observation: Observation) -> GateBid:
        """Returns its bid in the market whose gate this is."""
        return bidder_in(observation).passive_bid(observation, self._planner)

    def checkpoint(self) -> None:
        """Stores nothing, since no decision depends on earlier ones. Having it lets a run resume."""

    def restore(self, stored: Any) -> None:
        """Does nothing, since a checkpoint stores nothing."""


class Rule(Passive):
    """What a practitioner would install: rules of thumb, and a local controller that follows the meter."""

    def __init__(self, spill: bool = True, feedback: bool = True) -> None:
        """`spill` allows it to curtail renewables. Without `feedback` it follows its plan open loop."""
        self._planner = RulePlanner(spill, feedback)

    def bid_at_gate(self, observation: Observation) -> GateBid:
        return bidder_in(observation).rule_bid(observation, self._planner)
