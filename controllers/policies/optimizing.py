"""The policies that solve the Pyomo model. They differ only in the ways of bidding that they are made of."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from controllers.bids.curves import Curves
from controllers.bids.draft import Draft, Drafter, Refinement, fixed
from controllers.bids.hedge import Hedge
from controllers.bids.profiles import ExclusiveGroups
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

T = TypeVar("T")


@dataclass
class Optimizing:
    planner: Planner
    drafter: Drafter = fixed
    refinements: Sequence[Refinement] = ()

    def decide(self, observation: Observation) -> Decision:
        try:
            draft = self._sparing_others(observation, partial(self._draft, observation))
        except NoPlanError as error:
            observation.log.warning("fallback", day=observation.date, used="rule", reason=str(error))
            return Rule(self.planner.settings.spill).decide(observation)
        if reason := draft.model.unmet_smoothness(observation.steps):
            observation.log.warning(
                "fallback", day=observation.date, used="the smoothest plan", reason=reason
            )
        for refine in self.refinements:
            draft = refine(observation, draft)
        return draft.decision()

    def _draft(self, observation: Observation, held: frozenset[str]) -> Draft:
        def until(stop: int) -> Draft:
            return self.drafter(
                self.planner, observation, replace(self.planner.situation(observation, stop), held=held)
            )

        if observation.horizon > observation.stop:
            with suppress(NoPlanError):  # a conflict in the look-ahead is no reason to give up on the day
                return until(observation.horizon)
        return until(observation.stop)

    def _sparing_others(self, observation: Observation, solve: Callable[[frozenset[str]], T]) -> T:
        """An asset whose own limits conflict follows its rule of thumb, and the rest is planned around it."""
        held: frozenset[str] = frozenset()
        while True:
            try:
                return solve(held)
            except NoPlanError as error:
                if error.part not in observation.plant.assets.keys() - held:
                    raise
                held |= {str(error.part)}
                used = f"the rule of '{error.part}'"
                observation.log.warning("fallback", day=observation.date, used=used, reason=str(error))

    def redispatch(self, observation: Observation) -> Plan | None:
        """Re-plans on the fixed position. Assets absorb error only where that beats expected imbalance."""
        # It sees to the end of tomorrow: further on, hourly plans only cost time.
        calendar, planner = observation.calendar, self.planner
        tomorrow = min(calendar.day_of(observation.start) + 1, calendar.last_day)
        situation = planner.situation(observation, min(observation.horizon, calendar.span(tomorrow)[1]))
        try:
            model = self._sparing_others(
                observation,
                lambda held: planner.replan(observation, replace(situation, held=held), "redispatch"),
            )
        except NoPlanError as error:
            observation.log.warning("fallback", day=observation.date, used="plan in force", reason=str(error))
            return None
        return planner.plan(observation, model)

    def checkpoint(self) -> None:
        self.planner.forget()

    def restore(self, stored: Any) -> None:
        """After a checkpoint it is as good as new."""


def compose(plant: Plant, settings: ControllerSettings, solver: SolverSettings) -> Optimizing:
    """The policy that a `[controller]` table describes."""
    stochastic, is_fixed = settings.kind == "stochastic", settings.bids == "fixed"
    # It is made even where it is not used, since it checks `first_stage`.
    two_stage = TwoStage(plant, settings) if stochastic else None
    if not is_fixed or settings.scenarios == 1:
        two_stage = None
    refinements: list[Refinement] = []
    if two_stage is None or settings.imbalance:
        bands_absorb = settings.band == "absorb" and is_fixed
        refinements.append(
            Hedge(settings.hedge and not stochastic, bands_absorb, settings.redispatch_minutes)
        )
    if settings.bids == "curves":
        refinements.append(Curves(settings.curve_scenarios, settings.curve_steps, vary_volumes=stochastic))
    elif settings.bids == "profiles":
        refinements.append(ExclusiveGroups(settings.curve_scenarios))
    return Optimizing(Planner(plant, settings, solver), two_stage or fixed, refinements)
