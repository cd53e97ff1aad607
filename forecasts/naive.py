"""Persistence: the latest known value at the same clock time."""

import numpy as np

from forecasts.clock import Clock, filled
from forecasts.method import Prediction
from sim.series import View

LOOK_BACK_DAYS = 8
NO_HISTORY = "no history, so the forecast is zero"


class Naive:
    def __init__(self, clock: Clock, name: str) -> None:
        self._clock, self._name = clock, name

    def predict(self, gate: View, stop: int) -> Prediction:
        clock, known = self._clock, gate.values(self._name)
        slots = clock.slots[gate.now : stop]
        first, last = (gate.day - LOOK_BACK_DAYS) * clock.per_day, int(slots.max()) + 1
        recent = clock.by_slot(known, first, last)
        if not np.isnan(recent).all():
            return Prediction(filled(recent, clock.per_day)[slots - first])
        if not (seen := np.flatnonzero(~np.isnan(known))).size:
            return Prediction(np.zeros(len(slots)), (NO_HISTORY,))
        end = int(clock.slots[seen[-1]]) + 1
        last_day = filled(clock.by_slot(known, end - clock.per_day, end), clock.per_day)
        note = f"no value in the last {LOOK_BACK_DAYS} days, so the latest known day is repeated"
        return Prediction(last_day[(slots - end) % clock.per_day], (note,))
