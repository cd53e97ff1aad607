"""The method `outage`: a unit that is out stays so for the median remaining time, and is then back.

It forecasts a state and not a mean share, since a thermal unit cannot run on a share under its minimum.
"""

from dataclasses import dataclass

import numpy as np

from forecasts.methods.base import Method, Prediction, Target
from forecasts.methods.persistence import Latest
from sim.basics.arrays import Array, IntArray, Mask
from sim.time.series import View

HISTORY_DAYS = 728  # as far back as the fitted methods learn
STANDSTILL_SHARE = 0.1  # of the highest value; anything up to it is never taken for the usual level


@dataclass(frozen=True)
class OutageUnderWay:
    """An outage or a derating that had not ended at the latest known value.

    Attributes:
        level: The latest known value.
        usual_level: The value after the repair.
        last_seen: The step of the latest known value.
        age_steps: How long it had lasted by the end of that step.
        past_steps: The lengths, in rising order, of the completed outages that lasted at least as long.
        repair_steps: The mean length of an outage, if the scenario states it.
    """

    level: float
    usual_level: float
    last_seen: int
    age_steps: int
    past_steps: IntArray
    repair_steps: float | None

    def chance_of_lasting(self, start: int, stop: int) -> Array:
        """For each of the steps `start` to `stop`, the probability that it has not yet ended."""
        ahead = (np.arange(start, stop) - self.last_seen).clip(0)
        if self.repair_steps is not None:
            return np.asarray(np.exp(-ahead / self.repair_steps))
        count = len(self.past_steps)
        if count:
            ended = self.past_steps.searchsorted(self.age_steps + ahead)
            return np.asarray((count - ended) / count)
        # With nothing to compare, the share of the outage that is over is as likely to be any from 0 to 1.
        # Its median remaining time is then as long again as it has lasted.
        return np.asarray(self.age_steps / (self.age_steps + ahead))

    def lasts(self, start: int, stop: int, levels: Array | float = 0.5) -> Mask:
        """Whether the series' quantiles at `levels` are still out, at the steps `start` to `stop`."""
        return np.asarray(self.chance_of_lasting(start, stop) >= levels)

    def forecast(self, start: int, stop: int) -> Array:
        """The median at the steps `start` to `stop`: the latest value, and after the repair the usual one."""
        return np.where(self.lasts(start, stop), self.level, self.usual_level)


class Outage(Method):
    """Holds the latest known value, but ends an outage under way. It foresees no new one."""

    def __init__(self, name: str, target: Target, repair_hours: float | None) -> None:
        self._name = name
        self._target = target
        self._repair_hours = repair_hours
        self._latest = Latest(name, target)

    def predict(self, gate: View, stop: int) -> Prediction:
        return Prediction(self.predict_now(gate, gate.now, stop))

    def predict_now(self, view: View, start: int, stop: int) -> Array:
        """The forecast of steps `start` to `stop` from all that a view knows, also between gates."""
        outage = self.under_way(view)
        if outage is None:
            return self._latest.predict_now(view, start, stop)
        return outage.forecast(start, stop)

    def under_way(self, view: View) -> OutageUnderWay | None:
        """The outage that the latest known value shows, or None if that is at the usual level or above."""
        known = view.values(self._name)
        if len(known) and known[-1] >= self._target.high:  # the usual case, which is worth a short cut
            return None
        per_hour = view.calendar.steps_per_hour
        steps = np.flatnonzero(~np.isnan(known))[-HISTORY_DAYS * 24 * per_hour :]
        if not steps.size:
            return None
        values = self._target.clip(known[steps])
        level = float(values[-1])
        usual_level = self._usual_level(values)
        if level >= usual_level:
            return None
        # Only what is at least half as deep counts as an outage, so noise is not mistaken for past trips.
        is_out = values <= level + (usual_level - level) / 2
        lengths = _spell_lengths(steps, is_out)
        age_steps = int(lengths[-1])
        completed = lengths[1:-1] if is_out[0] else lengths[:-1]  # one may have begun before the history
        return OutageUnderWay(
            level=level,
            usual_level=usual_level,
            last_seen=int(steps[-1]),
            age_steps=age_steps,
            past_steps=np.sort(completed[completed >= age_steps]),
            repair_steps=None if self._repair_hours is None else self._repair_hours * per_hour,
        )

    def _usual_level(self, values: Array) -> float:
        """The median value in service. A unit that has never been in service is taken to come back whole."""
        in_service = values[values > STANDSTILL_SHARE * values.max()]
        if in_service.size:
            return float(np.quantile(in_service, 0.5, method="higher"))
        return self._target.high if np.isfinite(self._target.high) else float(values[-1])


def _spell_lengths(steps: IntArray, is_out: Mask) -> IntArray:
    """The steps from the first to the last value of each spell out. A gap within a spell is part of it."""
    changes = np.diff(is_out.astype(int), prepend=0, append=0)
    firsts = steps[np.flatnonzero(changes == 1)]
    lasts = steps[np.flatnonzero(changes == -1) - 1]
    return np.asarray(lasts - firsts + 1)
