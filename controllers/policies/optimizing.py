"""The policies that solve the Pyomo model. They differ only in the ways of bidding that they are made of."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from controllers.bids.curves import Curves
from controllers.bids.draft import Drafter, Refinement, fixed
from controllers.bids.hedge import Hedge
from controllers.bids.two_stage import TwoStage
from controllers.planning.day_model import NoPlanError
from controllers.planning.planner import Planner
from controllers.policies.rule import Rule
from controllers.settings import ControllerSettings
from controllers.solver import SolverSettings
from sim.decision import Decision
from sim.delivery import Plan
from sim.observation import Observation
from sim.plant import Plant


@dataclass
class Optimizing:
    planner: Planner
    drafter: Drafter = fixed
    refinements: Sequence[Refinement] = ()

    def decide(self, observation: Observation) -> Decision:
        # A conflict in the look-ahead is no reason to give up on the delivery day.
        for stop in dict.fromkeys((observation.horizon, observation.stop)):
            try:
                draft = self.drafter(self.planner, observation, self.planner.situation(observation, stop))
            except NoPlanError as error:
                reason = str(error)
                continue
            for refine in self.refinements:
                draft = refine(observation, draft)
            return draft.decision()
        observation.log.warning("fallback", day=observation.date, used="rule", reason=reason)
        return Rule().decide(observation)

    def redispatch(self, observation: Observation) -> Plan | None:
        """Re-plans on the fixed position. Assets absorb error only where that beats expected imbalance."""
        # It sees to the end of tomorrow: further on, hourly plans only cost time.
        calendar, planner = observation.calendar, self.planner
        tomorrow = min(calendar.day_of(observation.start) + 1, calendar.last_day)
        situation = planner.situation(observation, min(observation.horizon, calendar.span(tomorrow)[1]))
        try:
            return planner.plan(observation, planner.replan(observation, situation, "redispatch"))
        except NoPlanError as error:
            observation.log.warning("fallback", day=observation.date, used="plan in force", reason=str(error))
            return None

    def checkpoint(self) -> None:
        self.planner.forget()

    def restore(self, stored: Any) -> None:
        """After a checkpoint it is as good as new."""


def compose(plant: Plant, settings: ControllerSettings, solver: SolverSettings) -> Optimizing:
    """The policy that a `[controller]` table describes."""
    stochastic, curves = settings.kind == "stochastic", settings.bids == "curves"
    # It is made even where it is not used, since it checks `first_stage`.
    two_stage = TwoStage(plant, settings) if stochastic else None
    if curves or settings.scenarios == 1:
        two_stage = None
    refinements: list[Refinement] = []
    if two_stage is None or settings.imbalance:
        bands_absorb = settings.band == "absorb" and not curves
        refinements.append(
            Hedge(settings.hedge and not stochastic, bands_absorb, settings.redispatch_minutes)
        )
    if curves:
        refinements.append(Curves(settings.curve_scenarios, settings.curve_steps, vary_volumes=stochastic))
    return Optimizing(Planner(plant, settings, solver), two_stage or fixed, refinements)
