"""The bound that policies are measured against. It sees the future, and says so."""

from collections.abc import Mapping

import numpy as np

from controllers.planning.day_model import NoPlanError
from controllers.planning.planner import Planner
from controllers.planning.situation import Situation
from sim.basics.journal import Journal
from sim.decision import Decision
from sim.observation import Observation
from sim.time.calendar import Calendar
from sim.time.series import Series
from sim.time.window import Beyond, Span


class Optimum:
    """Solves the whole period at once on true values with no imbalance, then bids that plan day by day."""

    def __init__(self, planner: Planner, calendar: Calendar, truth: Mapping[str, Series]) -> None:
        self._planner, self._truth = planner, truth
        self._span = Span(calendar, calendar.first_step, calendar.steps)
        self.bound: float | None = None  # no plan earns more, if the solver proves a bound

    def _solve(self, log: Journal) -> None:
        planner, plant, span = self._planner, self._planner.plant, self._span
        inputs = plant.inputs(lambda name: self._truth[name].values[span.start :], span, {})
        nothing_after = Beyond(np.zeros(1), np.zeros(0), lambda _, steps: np.zeros(steps), priced=False)
        peaks = dict.fromkeys(plant.series, 0.0)
        situation = Situation(
            plant, plant.initial_states(), inputs, nothing_after, peaks, spill=planner.settings.spill
        )
        model = planner.solve(log, "optimum", situation, [planner.layout(situation)])
        if reason := model.unmet_smoothness(span.steps):
            raise NoPlanError(reason)
        self.bound = model.solution.bound if np.isfinite(model.solution.bound) else None
        self._position_mwh = model.position_mwh()
        self._plan = {name: model.setpoints(name) for name in plant.parts}

    def decide(self, observation: Observation) -> Decision:
        if observation.start == self._span.start:
            self._solve(observation.log)
        day = slice(observation.start - self._span.start, observation.stop - self._span.start)
        plan = {name: {key: values[day] for key, values in part.items()} for name, part in self._plan.items()}
        return Decision(self._position_mwh[day], plan)
