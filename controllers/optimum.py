"""The bound that policies are measured against. It sees the future, and says so."""

from collections.abc import Mapping

import numpy as np

from controllers.model import Layout
from controllers.planner import DayModel
from controllers.situation import Situation
from controllers.solver import SolverSettings
from sim.calendar import Calendar
from sim.decision import Decision
from sim.observation import Observation
from sim.plant import Plant
from sim.series import Series
from sim.window import Beyond, Shape, Span


class Optimum:
    """Solves the whole period at once on true values with no imbalance, then bids that plan day by day."""

    def __init__(
        self, plant: Plant, calendar: Calendar, truth: Mapping[str, Series], solver: SolverSettings
    ) -> None:
        span = Span(calendar, calendar.first_step, calendar.steps)
        inputs = plant.inputs(lambda name: truth[name].values[span.start :], span, {})
        nothing_after = Beyond(np.zeros(1), lambda _, steps: np.zeros(steps))
        peaks = dict.fromkeys(plant.series, 0.0)
        model = DayModel(plant, Layout(Shape(span.days, calendar.step_hours)), solver)
        model.load(Situation(plant, plant.initial_states(), inputs, nothing_after, peaks))
        self._model: DayModel | None = model
        self.bound: float | None = None  # no plan earns more, if the solver proves a bound

    def decide(self, observation: Observation) -> Decision:
        if model := self._model:
            bound = model.solve(observation.log, "optimum").bound
            self.bound = bound if np.isfinite(bound) else None
            self._position_mwh = model.position_mwh()
            self._plan = {name: model.setpoints(name) for name in model.plant.parts}
            self._model = None
        first = observation.calendar.first_step
        day = slice(observation.start - first, observation.stop - first)
        plan = {name: {key: values[day] for key, values in part.items()} for name, part in self._plan.items()}
        return Decision(self._position_mwh[day], plan)
