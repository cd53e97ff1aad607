"""For what stays as it is until it jumps, such as an outage or a fuel price: the latest known value."""

import numpy as np

from forecasts.methods.base import Prediction, Target
from sim.basics.arrays import Array
from sim.time.series import View


class Latest:
    def __init__(self, name: str, target: Target) -> None:
        # With no value yet, a share is taken as whole.
        self._name, self._default = name, target.high if np.isfinite(target.high) else 0.0

    def predict(self, gate: View, stop: int) -> Prediction:
        return Prediction(self.ahead(gate, gate.now, stop))

    def ahead(self, view: View, start: int, stop: int) -> Array:
        known = view.values(self._name)
        if len(known) and np.isnan(known[-1]):
            known = known[~np.isnan(known)]
        return np.full(stop - start, known[-1] if len(known) else self._default)
