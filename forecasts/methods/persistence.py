"""Persistence forecasts, which repeat what is known: the methods `naive` and `latest`."""

import numpy as np

from forecasts.days.slots import Slots, fill_gaps
from forecasts.methods.base import Method, Prediction, Target
from sim.basics.arrays import Array
from sim.time.series import View

LOOK_BACK_DAYS = 8


class Naive(Method):
    """Repeats the latest known value at the same clock time. Every other method falls back on it."""

    def __init__(self, slots: Slots, name: str, reason: str | None = None) -> None:
        """`reason` says why it stands in for another method, and is noted with each forecast."""
        self._notes = (reason,) if reason else ()
        self._slots = slots
        self._name = name

    def predict(self, gate: View, stop: int) -> Prediction:
        slots = self._slots
        known = gate.values(self._name)
        wanted = slots.of_step[gate.now : stop]
        first = (gate.day - LOOK_BACK_DAYS) * slots.per_day
        recent = slots.by_slot(known, first, int(wanted.max()) + 1)
        if not np.isnan(recent).all():
            return Prediction(fill_gaps(recent, slots.per_day)[wanted - first], self._notes)
        seen = np.flatnonzero(~np.isnan(known))
        if not seen.size:
            note = "no history, so the forecast is zero"
            return Prediction(np.zeros(len(wanted)), (note,), lacks_history=True)
        end = int(slots.of_step[seen[-1]]) + 1
        last_day = fill_gaps(slots.by_slot(known, end - slots.per_day, end), slots.per_day)
        note = f"no value in the last {LOOK_BACK_DAYS} days, so the latest known day is repeated"
        return Prediction(last_day[(wanted - end) % slots.per_day], (note,))

    def instead(self, gate: View, stop: int, reason: str) -> Prediction:
        """The naive forecast in place of another method's, which failed for this reason."""
        return self.predict(gate, stop).as_fallback(f"{reason}, so the forecast is naive")


class Latest(Method):
    """Holds the latest known value. It suits what stays put until it jumps, as a fuel price does."""

    def __init__(self, name: str, target: Target) -> None:
        self._name = name
        # With no value yet, a share such as availability is taken as whole.
        self._default = target.high if np.isfinite(target.high) else 0.0

    def predict(self, gate: View, stop: int) -> Prediction:
        return Prediction(self.predict_now(gate, gate.now, stop))

    def predict_now(self, view: View, start: int, stop: int) -> Array:
        """The forecast of steps `start` to `stop` from all that a view knows, also between gates."""
        known = view.values(self._name)
        if len(known) and np.isnan(known[-1]):
            known = known[~np.isnan(known)]
        return np.full(stop - start, known[-1] if len(known) else self._default)
