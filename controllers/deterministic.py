"""The policy that plans on point forecasts, and the re-dispatch that all optimizing policies share."""

from dataclasses import replace
from typing import Any

from controllers.band import guard_bands
from controllers.curves import draw_curves
from controllers.hedge import lean_mwh, within_range
from controllers.model import Layout
from controllers.planner import DayModel, NoPlanError, Planner
from controllers.rule import Rule
from controllers.settings import ControllerSettings
from controllers.situation import Premiums, Situation, expected_premiums, situation_of, volume_error_mw
from controllers.solver import SolverSettings
from sim.arrays import Array
from sim.decision import BidCurves, Decision
from sim.delivery import Plan
from sim.observation import Observation
from sim.plant import Plant
from sim.window import Shape

_REPLAN_NODES = 20  # re-plans are many, and each governs only a few steps


class Deterministic:
    def __init__(self, plant: Plant, settings: ControllerSettings, solver: SolverSettings) -> None:
        self.plant, self.settings, self.planner = plant, settings, Planner(plant, solver)
        self._day, self._premiums, self._error_mw = -1, Premiums(), 0.0

    def decide(self, observation: Observation) -> Decision:
        # A conflict in the look-ahead is no reason to give up on the delivery day.
        for stop in dict.fromkeys((observation.horizon, observation.stop)):
            try:
                return self._bid(observation, self.situation(observation, stop))
            except NoPlanError as error:
                reason = str(error)
        observation.log.warning("fallback", day=observation.date, used="rule", reason=reason)
        return Rule().decide(observation)

    def redispatch(self, observation: Observation) -> Plan | None:
        """Re-plans on the fixed position. Assets absorb error only where that beats expected imbalance."""
        # It sees to the end of tomorrow: further on, hourly plans only cost time.
        calendar = observation.calendar
        tomorrow = min(calendar.day_of(observation.start) + 1, calendar.last_day)
        situation = self.situation(observation, min(observation.horizon, calendar.span(tomorrow)[1]))
        try:
            return self._plan(observation, situation, self._replan(observation, situation, "redispatch"))
        except NoPlanError as error:
            observation.log.warning("fallback", day=observation.date, used="plan in force", reason=str(error))
            return None

    def checkpoint(self) -> None:
        self.planner.forget()

    def restore(self, stored: Any) -> None:
        """After a checkpoint it is as good as new."""

    def situation(self, observation: Observation, stop: int | None = None) -> Situation:
        if observation.view.day != self._day:
            self._day = observation.view.day
            self._premiums = expected_premiums(observation.view, self.plant.market)
            self._error_mw = volume_error_mw(observation) if self.plant.contracts else 0.0
        situation = situation_of(observation, stop or observation.horizon, self.settings.end_value)
        beyond = replace(situation.beyond, decided_steps=observation.steps, error_mw=self._error_mw)
        return replace(situation, premiums=self._premiums, beyond=beyond)

    def layout(self, situation: Situation, imbalance: bool = False) -> Layout:
        span = situation.span
        return Layout(Shape(span.days, span.calendar.step_hours, self.settings.spill), imbalance=imbalance)

    def _bid(self, observation: Observation, situation: Situation) -> Decision:
        model, steps = self.planner.load(self.layout(situation), situation), observation.steps
        model.solve(observation.log, "bid")
        position_mwh, plan = model.position_mwh(), self._plan(observation, situation, model)
        lean = self._lean_mwh(observation, situation, plan, model)
        if self.settings.bids == "fixed":
            return Decision(within_range(position_mwh[:steps] + lean, situation), plan)
        prices, quantities_mwh = draw_curves(observation, situation, model, self.settings)
        return Decision(BidCurves(prices, within_range(quantities_mwh.T + lean, situation).T), plan)

    def _lean_mwh(self, observation: Observation, situation: Situation, plan: Plan, model: DayModel) -> Array:
        steered_mw = -model.position_mwh() / observation.step_hours
        for name, part in self.plant.parts.items():
            if not part.follows_weather:
                steered_mw += model.power_mw(name)
        return lean_mwh(observation, situation, plan, steered_mw, self.settings)

    def _replan(self, observation: Observation, situation: Situation, purpose: str) -> DayModel:
        model = self.planner.load(self.layout(situation, imbalance=True), situation)
        model.solver.node_limit = min(model.solver.node_limit, _REPLAN_NODES)
        model.solve(observation.log, purpose)
        return model

    def _plan(self, observation: Observation, situation: Situation, model: DayModel) -> Plan:
        return self._finish(
            observation, situation, {name: model.setpoints(name) for name in self.plant.parts}
        )

    def _finish(self, observation: Observation, situation: Situation, plan: Plan) -> Plan:
        """Cuts the look-ahead off, and guards the bands if asked to."""
        plan = {
            name: {key: values[: observation.steps].round(9) for key, values in setpoints.items()}
            for name, setpoints in plan.items()
        }
        if self.settings.band == "guarded":
            guard_bands(plan, situation, self.settings.redispatch_minutes)
        return plan
