"""The policies that solve the Pyomo model. They differ only in the ways of bidding that they are made of."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from controllers.bids.curves import Curves
from controllers.bids.draft import Draft, Drafter, Refinement, fixed
from controllers.bids.hedge import Hedge
from controllers.bids.offers import reserve_offers
from controllers.bids.profiles import ExclusiveGroups
from controllers.bids.trades import closing_trade, needs_new_plan, replanned_trade
from controllers.bids.two_stage import TwoStage
from controllers.planning.day_model import NoPlanError
from controllers.planning.inputs import OptimizationInputs
from controllers.planning.model import Layout
from controllers.planning.planner import Planner
from controllers.policies.rule import Rule
from controllers.settings import ControllerSettings
from controllers.solver import SolverSettings
from sim.decision import Decision
from sim.delivery import Plan
from sim.markets import Offers
from sim.observation import Observation
from sim.plant import DAY_AHEAD, Plant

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
                self.planner, observation, replace(self.planner.inputs_for(observation, stop), held=held)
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

    def bid_at_gate(self, observation: Observation) -> Decision | Offers | None:
        planner = self.planner
        if observation.market in planner.plant.reserves:
            return self._or_none(
                observation, "no offer", observation.horizon, partial(reserve_offers, planner, observation)
            )
        if not needs_new_plan(observation, planner.settings.redispatch_minutes):
            return closing_trade(observation, planner.learnt(observation).premiums)
        is_auction = planner.plant.markets[str(observation.market)].auction
        stop = observation.horizon if is_auction else _near_horizon(observation)
        return self._or_none(observation, "no trade", stop, partial(replanned_trade, planner, observation))

    def redispatch(self, observation: Observation) -> Plan | None:
        """Re-plans on the fixed position. Assets absorb error only where that beats expected imbalance."""

        def replan(situation: OptimizationInputs) -> Plan:
            return self.planner.plan(observation, self.planner.replan(observation, situation, "redispatch"))

        return self._or_none(observation, "plan in force", _near_horizon(observation), replan)

    def _or_none(
        self, observation: Observation, instead: str, stop: int, decide: Callable[[OptimizationInputs], T]
    ) -> T | None:
        situation = self.planner.inputs_for(observation, stop)
        try:
            return self._sparing_others(observation, lambda held: decide(replace(situation, held=held)))
        except NoPlanError as error:
            observation.log.warning("fallback", day=observation.date, used=instead, reason=str(error))
            return None

    def first_layout(self, observation: Observation) -> Layout:
        """Returns the layout of the first model that it would solve at this gate, for `check`."""
        inputs = self.planner.inputs_for(observation)
        if observation.market == DAY_AHEAD and isinstance(self.drafter, TwoStage):
            return self.drafter.layouts(self.planner, self.drafter.with_scenarios(observation, inputs))[0]
        return self.planner.layout(inputs)

    def checkpoint(self) -> None:
        self.planner.forget()

    def restore(self, stored: Any) -> None:
        """After a checkpoint it is as good as new."""


def _near_horizon(observation: Observation) -> int:
    """The end of tomorrow. Further on, hourly plans only cost time."""
    calendar = observation.calendar
    tomorrow = min(calendar.day_of(observation.first) + 1, calendar.last_day)
    return min(observation.horizon, calendar.span(tomorrow)[1])


def compose(
    plant: Plant, settings: ControllerSettings, solver: SolverSettings, is_sampled: bool = True
) -> Optimizing:
    """The policy that a `[controller]` table describes. Scenarios are a sample, unless a file gives them."""
    stochastic, is_fixed = settings.kind == "stochastic", settings.bids == "fixed"
    # It is made even where it is not used, since it checks `first_stage`.
    two_stage = TwoStage(plant, settings) if stochastic else None
    if not is_fixed or settings.scenarios == 1:
        two_stage = None
    refinements: list[Refinement] = []
    if two_stage is None or settings.imbalance:
        bands_absorb = settings.band == "absorb" and is_fixed
        refinements.append(
            Hedge(
                settings.hedge if two_stage is None else is_sampled and two_stage.is_one_plan,
                bands_absorb,
                settings.redispatch_minutes,
            )
        )
    if settings.bids == "curves":
        refinements.append(Curves(settings.curve_scenarios, settings.curve_steps, vary_volumes=stochastic))
    elif settings.bids == "profiles":
        refinements.append(ExclusiveGroups(settings.curve_scenarios))
    return Optimizing(Planner(plant, settings, solver), two_stage or fixed, refinements)
