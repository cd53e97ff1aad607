"""The policies that need no solver: `passive` and `rule`."""

from typing import Any

from controllers.bidders import bidder_in
from controllers.bidders.base import GateBid
from controllers.planning.rules import RulePlanner
from sim.decision import Decision
from sim.observation import Observation


class Passive:
    """Runs nothing that needs a decision, and trades what the forecasts leave over."""

    def __init__(self, spill: bool = True) -> None:
        """`spill` says whether a rule of thumb may curtail renewables."""
        self._planner = RulePlanner(spill)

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
    """Lets each asset and contract follow its own rule of thumb, where a dry run shows that it pays."""

    def bid_at_gate(self, observation: Observation) -> GateBid:
        return bidder_in(observation).rule_bid(observation, self._planner)
