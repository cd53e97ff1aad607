"""A published forecast, corrected from its trailing errors."""

import numpy as np

from forecasts.days.slots import Slots
from forecasts.methods.base import ByGate, Method, Prediction, Target, refit_day
from forecasts.methods.sharpen import Decay
from sim.basics.arrays import Array
from sim.time.known import is_measured
from sim.time.series import View

DAYS = 42
MIN_DAYS = 3
HALF_LIFE_DAYS = 14
FLOOR = 0.1


class Supplied:
    def __init__(self, slots: Slots, name: str, published: str, target: Target, onward: Method, own: Method):
        """`onward` forecasts the published series past its end; `own` stands in where it is missing."""
        self._slots, self._name, self._published, self._target = slots, name, published, target
        self._onward, self._own = onward, own
        self._decays = ByGate(self._learn_decay, keep=2)
        self._recency = 0.5 ** (np.arange(DAYS * slots.per_day)[::-1] / (HALF_LIFE_DAYS * slots.per_day))

    def predict(self, gate: View, stop: int) -> Prediction:
        values = gate.between(self._published, gate.now, stop).copy()
        gaps = np.isnan(values)
        first, due = (int(step) - gate.now for step in gate.calendar.day_starts[gate.day : gate.day + 2])
        notes: tuple[str, ...] = ()
        lacks_day = gaps[due - 1] or gaps[first:due].any()
        own = gaps & lacks_day
        own[due:] = own[due - 1]
        if (gaps & ~own).any():
            values[gaps] = self._onward.predict(gate, stop).values[gaps]
        offset, slope = self._line(gate)
        values = offset + slope * values
        if lacks_day:
            values[own] = self._own.predict(gate, stop).values[own]
            # Before its time of publication, a gap is no fault.
            if gate.cut(self._published) > gate.now + first or is_measured(gate.known(self._published)):
                notes = (f"'{self._published}' does not cover the day, so the series' own history stands in",)
        if gate.known(self._name) == "measured" and (decay := self._decays(gate, refit_day(gate, 28))):
            start = max(gate.now - self._slots.per_day, 0)
            errors = self._errors(gate, start, offset, slope)
            # The series' own forecast has seen those errors already.
            values += decay.correction(errors, self._slots.per_day, len(values)) * (~own | bool(notes))
        return Prediction(values, notes)

    def _pair(self, gate: View, start: int) -> tuple[Array, Array]:
        """Published and actual values from `start` to the gate."""
        return gate.between(self._published, start, gate.now), gate.between(self._name, start, gate.now)

    def _line(self, gate: View) -> tuple[float, float]:
        """The offset and slope that would have served best of late."""
        published, actual = self._pair(gate, max(gate.now - DAYS * self._slots.per_day, 0))
        both = ~np.isnan(published + actual)
        if np.count_nonzero(both) < MIN_DAYS * self._slots.per_day:
            return 0.0, 1.0
        published, actual = published[both], self._target.clip(actual[both])
        # Recent days count for more, and so do small values, whose errors are small too.
        weights = self._recency[-len(both) :][both]
        if self._target.low == 0:
            size = np.abs(published)
            weights = weights / (size + FLOOR * size.mean() + 1e-12)
        weights /= weights.sum()
        mean, outcome = float((weights * published).sum()), float((weights * actual).sum())
        centred = weights * (published - mean)
        spread = float((centred * (published - mean)).sum())
        slope = max(float((centred * actual).sum()) / spread, 0.0) if spread > 1e-12 * mean**2 else 1.0
        return outcome - slope * mean, slope

    def _errors(self, gate: View, start: int, offset: float, slope: float) -> Array:
        published, actual = self._pair(gate, start)
        return self._target.clip(actual) - self._target.clip(offset + slope * published)

    def _learn_decay(self, gate: View) -> Decay | None:
        per_day = self._slots.per_day
        if (days := min(DAYS, gate.now // per_day)) < 10:
            return None
        errors = self._errors(gate, gate.now - days * per_day, *self._line(gate))
        paths = np.lib.stride_tricks.sliding_window_view(errors, 3 * per_day)[::per_day]
        return Decay.learn(
            paths, range(per_day, per_day + 24 * self._slots.per_hour, self._slots.per_hour), per_day
        )
