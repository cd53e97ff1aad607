"""All that a controller may know when it decides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from sim.basics.arrays import Array
from sim.basics.journal import Journal
from sim.delivery import Delivery
from sim.parts.component import Values
from sim.plant import Plant, PlantInputs, States
from sim.time.calendar import Calendar
from sim.time.forecasting import Ensemble, Forecasts
from sim.time.series import View
from sim.time.window import Span

_RECENT_DAYS = 3


@dataclass(frozen=True)
class Observation:
    """The plant's state now, its commitments, and each series cut off at what is known.

    The steps to decide are `start` to `stop`: at a gate the delivery day, and in re-dispatch every
    step that is already sold. A plan may look on to `horizon`.
    """

    plant: Plant
    view: View
    start: int
    stop: int
    horizon: int
    state: States  # now, by asset or contract
    position_mwh: Array  # sold so far, for each step from now
    plan: Mapping[str, Sequence[Values]]  # the setpoints in force for those steps
    nominated: Mapping[str, Array]  # contract schedules fixed at gates, on the whole grid
    peaks: Mapping[str, float]  # the largest known size of each series
    log: Journal
    _forecasts: Forecasts = field(repr=False)
    _output_mw: float | None = None  # in the last step

    @property
    def calendar(self) -> Calendar:
        return self.view.calendar

    @property
    def date(self) -> date:
        """The local date of the first step to decide."""
        return self.calendar.date(self.calendar.day_of(self.start))

    @property
    def steps(self) -> int:
        return self.stop - self.start

    @property
    def step_hours(self) -> float:
        return self.calendar.step_hours

    @property
    def times(self) -> pd.DatetimeIndex:
        """The UTC starts of the steps to decide."""
        return self.calendar.times(self.start, self.stop)

    def history(self, name: str) -> pd.Series:
        """A series as far as it is known."""
        return self.view.series(name)

    def forecast(self, name: str, stop: int | None = None) -> Array:
        """The scenario file's forecast of a series, for the steps to decide or on to `stop`."""
        return np.array(self._forecasts.point(self.view, name, self.start, stop or self.stop))

    def scenarios(self, names: Sequence[str], count: int | None, stop: int | None = None) -> Ensemble:
        """Joint scenarios of several series over the same steps."""
        return self._forecasts.ensemble(self.view, names, self.start, stop or self.stop, count)

    def recent_error(self, name: str) -> float:
        """The mean absolute error of a series' gate forecasts on the last days that are over."""
        actual, errors = self.view.at_gate(self.view.day).values(name), [np.empty(0)]
        for day in range(max(self.view.day - 1 - _RECENT_DAYS, 1), self.view.day - 1):
            start, stop = self.calendar.span(day)
            errors.append(
                self._forecasts.point(self.view.at_gate(day), name, start, stop) - actual[start:stop]
            )
        known = np.abs((error := np.concatenate(errors))[np.isfinite(error)])
        return float(known.mean()) if known.size else 0.0

    def expected_inputs(self, start: int, stop: int) -> PlantInputs:
        """The data of every asset and contract, as forecast."""
        values = {name: self._forecasts.point(self.view, name, start, stop) for name in self.plant.series}
        return self.plant.inputs(values.__getitem__, Span(self.calendar, start, stop), self.nominated)

    @property
    def projected_state(self) -> States:
        """The state expected at `start`, if the plan in force meets the forecasts until then."""
        return self._projected[0]

    @property
    def projected_output_mw(self) -> float | None:
        """The plant's output in the step before `start`, expected likewise. None before the first step."""
        return self._projected[1]

    @cached_property
    def _projected(self) -> tuple[States, float | None]:
        states, now = self.state, max(self.view.now, self.calendar.first_step)
        if now >= self.start:
            return states, self._output_mw
        delivery = Delivery(self.plant, self.expected_inputs(now, self.start))
        for t, position_mwh in enumerate(self.position_mwh[: self.start - now].tolist()):
            done = delivery.step(
                t, states, {name: steps[t] for name, steps in self.plan.items()}, position_mwh
            )
            states = done.states
        return states, done.output_mw(self.plant)
