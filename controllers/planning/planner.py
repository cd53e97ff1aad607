"""What all optimizing policies share: situations, one built model for each layout, and finished plans."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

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
from sim.basics.journal import Journal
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
        return replace(situation, premiums=self._premiums, beyond=beyond, spill=self.settings.spill)

    def layout(self, situation: Situation, imbalance: bool = False) -> Layout:
        span, limits = situation.span, situation.expected.grid
        shape = Shape(
            span.days, span.calendar.step_hours, situation.spill, "import_mw" in limits, "export_mw" in limits
        )
        return Layout(shape, imbalance=imbalance, held=situation.held)

    def load(self, layout: Layout, situation: Situation) -> DayModel:
        model = self._models.pop(layout, None) or DayModel(self.plant, layout, self.solver)
        self._models[layout] = model
        model.load(situation)
        return model

    def solve(
        self,
        log: Journal,
        purpose: str,
        situation: Situation,
        layouts: Sequence[Layout],
        node_limit: int | None = None,
        suits: Callable[[DayModel], bool] = lambda _: True,
    ) -> DayModel:
        """Takes the first layout whose plan `suits`, or else the last, with last resorts if it must."""
        began, last = perf_counter(), layouts[-1]
        for layout in (*layouts, replace(last, shape=replace(last.shape, last_resorts=True))):
            model = self.load(layout, situation)
            if (solution := model.solve(node_limit)).x is not None and (
                layout.shape.last_resorts or layout == last or suits(model)
            ):
                break
        fields: dict[str, Any] = {} if solution.x is None else {"objective": solution.objective}
        if solution.x is not None and (used := model.breaches_mwh()):
            fields["last_resorts"] = {name: float(mwh.sum()) / layout.scenarios for name, mwh in used.items()}
        if replace(layout, shape=last.shape) != layouts[0]:
            fields["loosened"] = True
        seconds = round(perf_counter() - began, 6)
        log.info(
            "solve", purpose=purpose, status=solution.status, **fields, nodes=solution.nodes, seconds=seconds
        )
        if solution.x is None:
            raise model.explain()
        model.solution = solution
        return model

    def replan(self, observation: Observation, situation: Situation, purpose: str) -> DayModel:
        """Solves on the position that is fixed, with imbalance at its expected price."""
        layout, nodes = self.layout(situation, imbalance=True), min(self.solver.node_limit, _REPLAN_NODES)
        return self.solve(observation.log, purpose, situation, [layout], nodes)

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
