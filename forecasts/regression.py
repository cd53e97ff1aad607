"""A ridge regression for each hour ahead, averaged over windows of several lengths."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forecasts.clock import Clock, filled
from forecasts.features import END, Features
from forecasts.method import ByGate, Prediction, refit_day
from sim.arrays import Array
from sim.series import View

WINDOWS_DAYS = (56, 112, 364, 728)
MIN_DAYS = 7
RIDGE = 3.0


@dataclass(frozen=True)
class Scale:
    """Centres and scales a series. With `squash`, asinh then tames its spikes of either sign."""

    centre: float
    width: float
    squash: bool

    @classmethod
    def of(cls, values: Array, squash: bool) -> "Scale":
        if not (seen := values[~np.isnan(values)]).size:
            return cls(0.0, np.inf, squash)
        centre = float(np.median(seen[::5]))
        width = 1.25 * float(np.abs(seen - centre).mean())
        return cls(centre, width if width > 1e-9 * abs(centre) else np.inf, squash)

    def forward(self, values: Array) -> Array:
        scaled = (values - self.centre) / self.width
        return np.arcsinh(scaled) if self.squash else scaled

    def back(self, values: Array) -> Array:
        return self.centre + self.width * (np.sinh(values) if self.squash else values)


@dataclass(frozen=True)
class Fit:
    scales: list[Scale]  # the series' own, then each regressor's
    weights: Array
    intercepts: Array
    lowest: float
    highest: float


class Regression:
    def __init__(
        self, clock: Clock, names: Sequence[str], features: Features, refit_days: int, squash: bool
    ) -> None:
        """`names` are the series and then its regressors."""
        self._clock, self._names, self._features = clock, names, features
        self._refit_days, self._squash = refit_days, squash
        self._fits = ByGate(self._fit, keep=4)

    def fit_for(self, gate: View) -> Fit | str:
        """The fit in force, or why there is none."""
        fit = self._fits(gate, refit_day(gate, self._refit_days))
        if isinstance(fit, str) and self._refit_days > 7:
            return self._fits(gate, refit_day(gate, 7))
        return fit

    def predict(self, gate: View, fit: Fit) -> Prediction | str:
        """Hourly values from the edge to END, or why there are none."""
        features = self._features
        raw = self._hourly(gate, gate.day)
        if np.isnan(raw[0][: features.edge - features.first][-48:]).all():
            return "no value in the last two days"
        notes = tuple(
            f"regressor '{name}' has a gap, so its earlier values stand in"
            for name, values in zip(self._names[1:], raw[1:], strict=True)
            if np.isnan(values[: self._known_hours(gate, name)][-24:]).any()
        )
        own, *others = self._scaled(gate, raw, fit.scales)
        table = features.table(own, others, np.array([gate.day]))[:, 0]
        scaled = (table[features.rows] * fit.weights).sum(axis=1) + fit.intercepts
        scaled += table[features.baseline].sum(axis=0) / 2
        scaled = np.clip(scaled, min(fit.lowest, own.min()) - 0.5, max(fit.highest, own.max()) + 0.5)
        return Prediction(fit.scales[0].back(scaled), notes)

    def _known_hours(self, gate: View, name: str) -> int:
        hours = min(self._clock.edge(gate, name), 24 * (gate.calendar.last_day + 1 - gate.day))
        return hours - self._features.first

    def _hourly(self, gate: View, first_day: int) -> list[Array]:
        start, stop = 24 * first_day + self._features.first, 24 * gate.day + END
        return [self._clock.by_hour(gate.values(name), start, stop) for name in self._names]

    def _scaled(self, gate: View, raw: list[Array], scales: list[Scale]) -> list[Array]:
        out = []
        for name, values, scale in zip(self._names, raw, scales, strict=True):
            known = len(values) - END + self._clock.edge(gate, name)
            out.append(filled(scale.forward(values[:known]), 24))
        return out

    def _fit(self, gate: View) -> Fit | str:
        features = self._features
        days = np.arange(max(gate.day - max(WINDOWS_DAYS), 1), gate.day + 1)
        raw = self._hourly(gate, int(days[0]))
        scales = [Scale.of(values[-24 * 364 :], self._squash and not n) for n, values in enumerate(raw)]
        ahead = np.arange(features.hours)[:, None] + features.edge - features.first + 24 * (days - days[0])
        seen = ~np.isnan(raw[0][ahead])
        has_past = ~np.isnan(raw[0][ahead[:24] - 24]).all(axis=0)
        blocks = [slice(start, start + 24) for start in range(0, features.hours, 24)]
        usable = [np.flatnonzero((seen[block].mean(axis=0) > 0.8) & has_past) for block in blocks]
        if min(map(len, usable)) < MIN_DAYS:
            return "too little history to fit"
        if np.isinf(scales[0].width):
            return "the history is flat"
        own, *others = self._scaled(gate, raw, scales)
        table = features.table(own, others, days)
        outcomes = own.take(ahead, mode="clip") - table[features.baseline].mean(axis=0)
        solved = np.concatenate(
            [
                _ridge(table[:, use][features.rows[block]], outcomes[block][:, use])
                for block, use in zip(blocks, usable, strict=True)
            ]
        )
        return Fit(scales, solved[:, 1:], solved[:, 0], float(own.min()), float(own.max()))


def _ridge(inputs: Array, outcomes: Array) -> Array:
    """Intercept and weights by hour, from `inputs` (hour, feature, day) and `outcomes` (hour, day)."""
    both = np.concatenate([np.ones_like(outcomes)[:, None], inputs, outcomes[:, None]], axis=1)
    size = both.shape[1] - 1
    penalty = np.diag([0.0] + [RIDGE * 0.1] * (size - 1))
    solved = []
    for days in WINDOWS_DAYS:
        window = both[:, :, -days:]
        gram = window @ window.transpose(0, 2, 1)
        solved.append(np.linalg.solve(gram[:, :size, :size] + penalty, gram[:, :size, size:])[:, :, 0])
    mean: Array = np.mean(solved, axis=0)
    return mean
