"""The policy that plans on point forecasts, and the re-dispatch that all optimizing policies share."""

from dataclasses import replace
from typing import Any

from controllers.band import guard_bands
from controllers.curves import draw_curves
from controllers.hedge import hedge_mwh
from controllers.model import Layout
from controllers.planner import DayModel, NoPlanError, Planner
from controllers.rule import Rule
from controllers.settings import ControllerSettings
from controllers.situation import Premiums, Situation, expected_premiums, situation_of
from controllers.solver import SolverSettings
from sim.decision import BidCurves, Decision
from sim.delivery import Plan
from sim.observation import Observation
from sim.plant import Plant
from sim.window import Shape


class Deterministic:
    def __init__(self, plant: Plant, settings: ControllerSettings, solver: SolverSettings) -> None:
        self.plant, self.settings, self.planner = plant, settings, Planner(plant, solver)
        self._premiums: tuple[int, Premiums] | None = None

    def decide(self, observation: Observation) -> Decision:
        try:
            return self._bid(observation, self.situation(observation))
        except NoPlanError as error:
            observation.log.warning("fallback", day=observation.date, used="rule", reason=str(error))
            return Rule().decide(observation)

    def redispatch(self, observation: Observation) -> Plan | None:
        """Re-plans with the position fixed. Assets absorb error only where that beats the expected imbalance."""
        try:
            return self._replan(observation, self.situation(observation), "redispatch")
        except NoPlanError as error:
            observation.log.warning("fallback", day=observation.date, used="plan in force", reason=str(error))
            return None

    def checkpoint(self) -> None:
        self.planner.forget()

    def restore(self, stored: Any) -> None:
        """After a checkpoint it is as good as new."""

    def situation(self, observation: Observation) -> Situation:
        view = observation.view
        if self._premiums is None or self._premiums[0] != view.day:
            self._premiums = view.day, expected_premiums(view, self.plant.market)
        situation = situation_of(observation, observation.horizon, self.settings.end_value)
        return replace(situation, premiums=self._premiums[1])

    def layout(self, situation: Situation, imbalance: bool = False) -> Layout:
        span = situation.span
        return Layout(Shape(span.days, span.calendar.step_hours, self.settings.spill), imbalance=imbalance)

    def _bid(self, observation: Observation, situation: Situation) -> Decision:
        model, steps = self.planner.load(self.layout(situation), situation), observation.steps
        model.solve(observation.log, "bid")
        position_mwh, plan = model.position_mwh()[:steps], self._plan(observation, situation, model)
        lean_mwh = hedge_mwh(observation, situation) if self.settings.hedge else 0.0 * position_mwh
        if self.settings.bids == "fixed":
            return Decision(position_mwh + lean_mwh, plan)
        prices, quantities_mwh = draw_curves(observation, situation, model, self.settings)
        return Decision(BidCurves(prices, quantities_mwh + lean_mwh[:, None]), plan)

    def _replan(self, observation: Observation, situation: Situation, purpose: str) -> Plan:
        model = self.planner.load(self.layout(situation, imbalance=True), situation)
        model.solve(observation.log, purpose)
        return self._plan(observation, situation, model)

    def _plan(self, observation: Observation, situation: Situation, model: DayModel) -> Plan:
        return self._finish(
            observation, situation, {name: model.setpoints(name) for name in self.plant.parts}
        )

    def _finish(self, observation: Observation, situation: Situation, plan: Plan) -> Plan:
        """Guards the bands if asked to, and cuts the look-ahead off."""
        if self.settings.band == "guarded":
            guard_bands(plan, situation, self.settings.redispatch_minutes)
        return {
            name: {key: values[: observation.steps].round(9) for key, values in setpoints.items()}
            for name, setpoints in plan.items()
        }
