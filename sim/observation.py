"""All that a controller may know when it decides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sim.basics.arrays import Array, Columns
from sim.basics.journal import Journal
from sim.delivery import Delivered, Delivery
from sim.markets.base import PositionLimits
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

    The steps to decide are `start` to `stop`: at a gate those that its market trades, and in re-dispatch
    every step that is already sold. A plan may look on to `horizon`.
    """

    plant: Plant
    view: View
    start: int
    stop: int
    horizon: int
    state: States  # now, by asset or contract
    position_mwh: Array  # sold so far in all markets, for each step from now
    plan: Mapping[str, Sequence[Values]]  # the setpoints in force for those steps
    nominated: Mapping[str, Array]  # contract schedules fixed at gates, on the whole grid
    peaks: Mapping[str, float]  # the largest known size of each series
    log: Journal
    _forecasts: Forecasts = field(repr=False)
    _output_mw: float | None = None  # in the last step
    market: str | None = None  # whose gate this is
    # By market, for each step from now. A bid whose results are not out counts with all that it might win.
    awards: Mapping[str, Columns] = field(default_factory=dict)
    standing: PositionLimits | None = None  # in that market, over the steps to decide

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

    def quantiles(self, name: str, levels: ArrayLike, stop: int | None = None) -> Array:
        """Of a series over the same steps, a row for each level."""
        return self._forecasts.quantiles(
            self.view, name, self.start, stop or self.stop, np.atleast_1d(np.array(levels, float))
        )

    def paths(self, name: str, start: int, stop: int) -> Array:
        """A few ways in which a series may go on, for months if asked, as seen at the latest gate."""
        return self._forecasts.paths(self.view.at_gate(self.view.day), name, start, stop)

    @property
    def products(self) -> list[range]:
        """The gate's products or blocks, as places among the steps to decide."""
        if self.market is None:
            return [range(t, t + 1) for t in range(self.steps)]
        continues = self.plant.markets[self.market].continues(Span(self.calendar, self.start, self.stop))
        return [range(*edges) for edges in pairwise([*np.flatnonzero(~continues).tolist(), self.steps])]

    def recent_error(self, name: str) -> float:
        """The mean absolute error of a series' gate forecasts on the last days that are over."""
        gate, errors = self.view.at_gate(self.view.day), [np.empty(0)]
        latest = min(gate.day - 1, self.calendar.day_of(gate.cut(name)))
        for day in range(max(latest - _RECENT_DAYS, 1), latest):
            start, stop = self.calendar.span(day)
            errors.append(
                self._forecasts.point(gate.at_gate(day), name, start, stop) - gate.between(name, start, stop)
            )
        known = np.abs((error := np.concatenate(errors))[np.isfinite(error)])
        return float(known.mean()) if known.size else 0.0

    def expected_inputs(self, start: int, stop: int) -> PlantInputs:
        """The data of every asset and contract, as forecast."""
        lookup = cache(lambda name: self._forecasts.point(self.view, name, start, stop))
        return self.plant.inputs(lookup, Span(self.calendar, start, stop), self.nominated)

    @property
    def first(self) -> int:
        """The step at which `position_mwh`, `awards` and `plan` begin."""
        return max(self.view.now, self.calendar.first_step)

    @property
    def sold_until(self) -> int:
        """The step after the last whose day-ahead results are out."""
        return self.first + len(self.position_mwh)

    @property
    def projected_state(self) -> States:
        """The state expected at `start`, if the plan in force meets the forecasts until then."""
        return self._until_start[-1].states if self._until_start else self.state

    @property
    def projected_output_mw(self) -> float | None:
        """The plant's output in the step before `start`, expected likewise. None before the first step."""
        return self._until_start[-1].output_mw(self.plant) if self._until_start else self._output_mw

    @cached_property
    def _until_start(self) -> list[Delivered]:
        return self._project(self.start, self.position_mwh[: self.start - self.first].tolist())

    def unsold_mwh(self) -> Array:
        """For each step to decide, what the plan in force is expected to leave over the position."""
        before, until = self.start - self.first, self.stop - self.first
        delivered = self._project(self.stop, self.position_mwh[:before].tolist() + [None] * self.steps)
        return np.subtract(
            [step.imbalance_mwh for step in delivered[before:]], self.position_mwh[before:until], dtype=float
        )

    def _project(self, stop: int, positions_mwh: Sequence[float | None]) -> list[Delivered]:
        if stop <= self.first:
            return []
        awards_mw = {
            name: award["awarded_mw"] for name, award in self.awards.items() if "awarded_mw" in award
        }
        delivery = Delivery(self.plant, self.expected_inputs(self.first, stop))
        return delivery.through(self.state, self.plan, positions_mwh, awards_mw)
