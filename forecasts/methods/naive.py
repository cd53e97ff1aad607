"""Persistence: the latest known value at the same clock time."""

import numpy as np

from forecasts.days.slots import Slots, fill_gaps
from forecasts.methods.base import Prediction
from sim.time.series import View

LOOK_BACK_DAYS = 8
NO_HISTORY = "no history, so the forecast is zero"


class Naive:
    def __init__(self, slots: Slots, name: str) -> None:
        self._slots, self._name = slots, name

    def predict(self, gate: View, stop: int) -> Prediction:
        slots, known = self._slots, gate.values(self._name)
        wanted = slots.of_step[gate.now : stop]
        first, last = (gate.day - LOOK_BACK_DAYS) * slots.per_day, int(wanted.max()) + 1
        recent = slots.by_slot(known, first, last)
        if not np.isnan(recent).all():
            return Prediction(fill_gaps(recent, slots.per_day)[wanted - first])
        if not (seen := np.flatnonzero(~np.isnan(known))).size:
            return Prediction(np.zeros(len(wanted)), (NO_HISTORY,))
        end = int(slots.of_step[seen[-1]]) + 1
        last_day = fill_gaps(slots.by_slot(known, end - slots.per_day, end), slots.per_day)
        note = f"no value in the last {LOOK_BACK_DAYS} days, so the latest known day is repeated"
        return Prediction(last_day[(wanted - end) % slots.per_day], (note,))
