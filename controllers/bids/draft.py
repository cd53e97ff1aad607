"""A bid on its way to the gate. A policy drafts one, and passes it through any number of refinements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from controllers.planning.day_model import DayModel
from controllers.planning.inputs import OptimizationInputs
from controllers.planning.planner import Planner
from sim.basics.arrays import Array
from sim.decision import Decision
from sim.delivery import Plan
from sim.markets import BidCurves, Profiles
from sim.observation import Observation


@dataclass(frozen=True)
class Draft:
    situation: OptimizationInputs
    model: DayModel  # solved
    plan: Plan
    quantities_mwh: Array  # by step; for curves, a row for each stair
    limit_prices: Array | None = None
    groups: Sequence[tuple[Array, Array]] = ()  # of profiles, on top of those
    lean_mwh: Array | float = 0.0  # added to every quantity

    def decision(self) -> Decision:
        bid_mwh = self.quantities_mwh + self.lean_mwh
        if not self.groups:
            bid_mwh = self.situation.within_range(bid_mwh)
        base = bid_mwh if self.limit_prices is None else BidCurves(self.limit_prices, bid_mwh.T)
        return Decision(Profiles(self.groups, base) if self.groups else base, self.plan)


Drafter = Callable[[Planner, Observation, OptimizationInputs], Draft]
Refinement = Callable[[Observation, Draft], Draft]


def fixed(planner: Planner, observation: Observation, situation: OptimizationInputs) -> Draft:
    """The quantities that are best on point forecasts."""
    nodes = planner.few_nodes if planner.plant.market.lot_mw else None  # whole lots never close the gap
    model = planner.solve(observation.log, "bid", situation, [planner.layout(situation)], nodes)
    return Draft(
        situation, model, planner.plan(observation, model), model.position_mwh()[: observation.steps]
    )
