"""A published forecast, corrected as far as past corrections have helped."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from forecasts.days.slots import Slots
from forecasts.methods.base import GateCache, Method, Prediction, Target, refit_day
from forecasts.methods.nowcast import Nowcast
from forecasts.methods.quantile_curves import QuantileCurves
from forecasts.settings import ForecastSettings
from sim.basics.arrays import Array
from sim.time.known import is_measured
from sim.time.series import View

DAYS = 42
MIN_DAYS = 3
HALF_LIFE_DAYS = 14
FLOOR = 0.1
PROOF_DAYS, MIN_PROOF_DAYS = 120, 10
# The shares of the line and of the carried error that are tried. The first changes nothing.
SHARES = np.array(list(product((0, 0.25, 0.5, 0.75, 1), (0, 0.5, 1))))


@dataclass(frozen=True)
class _Correction:
    """What a gate's trailing errors suggest: a line, and the latest error carried into the steps ahead."""

    offset: float
    slope: float
    carried: Array

    def of_line(self, published: Array) -> Array:
        return self.offset + (self.slope - 1) * published

    def of_error(self, steps: int) -> Array:
        return np.concatenate([self.carried[:steps], np.zeros(max(steps - len(self.carried), 0))])


class Supplied:
    def __init__(
        self, slots: Slots, name: str, settings: ForecastSettings, target: Target, onward: Method, own: Method
    ) -> None:
        """`onward` forecasts the published series past its end; `own` stands in where it is missing."""
        assert settings.series
        self._slots, self._name, self._published, self._target = slots, name, settings.series, target
        self._corrects, self._quantiles = settings.correct, settings.quantiles_by_level
        self._onward, self._own = onward, own
        self._decays = GateCache(self._learn_decay, keep=8)
        self._corrections = GateCache(self._correction, keep=2 * PROOF_DAYS)
        self._gains = GateCache(self._gain, keep=2 * PROOF_DAYS)
        self._recency = 0.5 ** (np.arange(DAYS * slots.per_day)[::-1] / (HALF_LIFE_DAYS * slots.per_day))
        self._trusted = GateCache(self._trust, keep=2)

    def predict(self, gate: View, stop: int) -> Prediction:
        published = gate.between(self._published, gate.now, stop)
        values, gaps = published.copy(), np.isnan(published)
        first, due = (int(step) - gate.now for step in gate.calendar.day_starts[gate.day : gate.day + 2])
        notes: tuple[str, ...] = ()
        lacks_day = gaps[due - 1] or gaps[first:due].any()
        own = gaps & lacks_day
        own[due:] = own[due - 1]
        if (gaps & ~own).any():
            values[gaps] = self._onward.predict(gate, stop).values[gaps]
        if self._corrects:
            correction = self._corrections(gate, gate.day)
            of_line, of_error = self._trusted(gate, refit_day(gate, 7))
            carried = correction.of_error(len(values))
            carried[first:] *= of_error  # that an error lasts some hours needs no proof
            values += of_line * correction.of_line(values) + carried
        if lacks_day:
            values[own] = self._own.predict(gate, stop).values[own]
            # Before its time of publication, a gap is no fault.
            if gate.cut(self._published) > gate.now + first or is_measured(gate.known(self._published)):
                notes = (f"'{self._published}' does not cover the day, so the series' own history stands in",)
        return Prediction(values, notes, self._fan(gate, published, values) if self._quantiles else None)

    def _fan(self, gate: View, published: Array, values: Array) -> QuantileCurves:
        """The provider's quantiles, moved as its forecast was. That is their median, unless one is given."""
        levels, stop = np.array(list(self._quantiles)), gate.now + len(values)
        given = np.array([gate.between(name, gate.now, stop) for name in self._quantiles.values()])
        given = np.sort(np.where(np.isnan(given).any(axis=0), np.nan, given), axis=0)
        if 0.5 not in levels:
            at = int(levels.searchsorted(0.5))
            median = published.clip(given[:at].max(0, initial=-np.inf), given[at:].min(0, initial=np.inf))
            levels, given = np.insert(levels, at, 0.5), np.insert(given, at, median, axis=0)
        return QuantileCurves(levels, given + (values - published))

    def _trust(self, gate: View) -> Array:
        """The shares whose past gain, less its standard error, is the largest."""
        days = range(max(gate.day - PROOF_DAYS + 1, 1), gate.day + 1)
        gains = np.array([gain for day in days if (gain := self._gains(gate, day)) is not None])
        if len(gains) < MIN_PROOF_DAYS:
            return np.asarray(SHARES[0])
        return np.asarray(SHARES[(gains.mean(axis=0) - gains.std(axis=0) / len(gains) ** 0.5).argmax()])

    def _gain(self, later: View) -> Array | None:
        """By how much each of SHARES would have lowered the MAE of the day that has just become known."""
        day = later.day + min(self._slots.edge(later, self._name) // 24, 0) - 1
        if day < 1:
            return None
        gate, (start, stop) = later.at_gate(day), later.calendar.span(day)
        published, actual = gate.between(self._published, start, stop), later.between(self._name, start, stop)
        if not (both := ~np.isnan(published + actual)).any():
            return None
        correction = self._corrections(later, day)
        parts = np.array(
            [correction.of_line(published), correction.of_error(stop - gate.now)[start - stop :]]
        )
        tried = self._target.clip(published[both] + SHARES @ parts[:, both])
        losses = np.abs(tried - self._target.clip(actual[both])).mean(axis=1)
        return np.asarray(losses[0] - losses)

    def _correction(self, gate: View) -> _Correction:
        per_day, line, carried = self._slots.per_day, self._line(gate), np.zeros(0)
        if gate.known(self._name) == "measured" and (decay := self._decays(gate, refit_day(gate, 28))):
            errors = self._errors(gate, max(gate.now - per_day, 0), *line)
            carried = decay.correction(errors, per_day, 2 * per_day)
        return _Correction(*line, carried)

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

    def _learn_decay(self, gate: View) -> Nowcast | None:
        per_day = self._slots.per_day
        if (days := min(DAYS, gate.now // per_day)) < 10:
            return None
        errors = self._errors(gate, gate.now - days * per_day, *self._line(gate))
        paths = np.lib.stride_tricks.sliding_window_view(errors, 3 * per_day)[::per_day]
        return Nowcast.learn(
            paths, range(per_day, per_day + 24 * self._slots.per_hour, self._slots.per_hour), per_day
        )
