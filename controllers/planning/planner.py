"""What all optimizing policies share: situations, one built model for each layout, and finished plans."""

from dataclasses import replace

from controllers.planning.band import guard_bands
from controllers.planning.day_model import DayModel, count_cells
from controllers.planning.model import Layout
from controllers.planning.situation import (
    Premiums,
    Situation,
    expected_premiums,
    situation_of,
    volume_error_mw,
)
from controllers.settings import ControllerSettings
from controllers.solver import SolverSettings
from sim.delivery import Plan
from sim.observation import Observation
from sim.plant import Plant
from sim.time.window import Shape

_MOST_CELLS_KEPT = 60_000  # models beyond this are dropped, least recently used first
_REPLAN_NODES = 20  # re-plans are many, and each governs only a few steps


class Planner:
    def __init__(self, plant: Plant, settings: ControllerSettings, solver: SolverSettings) -> None:
        self.plant, self.settings, self.solver = plant, settings, solver
        self._models: dict[Layout, DayModel] = {}
        self._day, self._premiums, self._error_mw = -1, Premiums(), 0.0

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

    def load(self, layout: Layout, situation: Situation) -> DayModel:
        model = self._models.pop(layout, None) or DayModel(self.plant, layout, self.solver)
        self._models[layout] = model
        model.load(situation)
        return model

    def replan(self, observation: Observation, situation: Situation, purpose: str) -> DayModel:
        """Solves on the position that is fixed, with imbalance at its expected price."""
        model = self.load(self.layout(situation, imbalance=True), situation)
        model.solve(observation.log, purpose, min(self.solver.node_limit, _REPLAN_NODES))
        return model

    def plan(self, observation: Observation, model: DayModel, setpoints: Plan | None = None) -> Plan:
        """The model's setpoints, or those given, less the look-ahead, and with bands guarded if asked for."""
        setpoints = setpoints or {name: model.setpoints(name) for name in self.plant.parts}
        plan = {
            name: {key: values[: observation.steps].round(9) for key, values in own.items()}
            for name, own in setpoints.items()
        }
        if self.settings.band == "guarded":
            guard_bands(plan, model.situation, self.settings.redispatch_minutes)
        return plan

    def forget(self) -> None:
        """Makes later plans independent of earlier ones, and bounds the memory held."""
        while (
            len(self._models) > 2
            and sum(count_cells(self.plant, kept) for kept in self._models) > _MOST_CELLS_KEPT
        ):
            del self._models[next(iter(self._models))]
        for model in self._models.values():
            model.solver.forget()
