"""A robust ridge regression for each hour ahead."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forecasts.days.slots import Slots, fill_gaps
from forecasts.methods.base import GateCache, Prediction, fit_in_force
from forecasts.methods.features import END, Features, Table
from sim.basics.arrays import Array
from sim.time.series import View

LONG_DAYS, SHORT_DAYS, SCALE_DAYS, MIN_DAYS = 728, 42, 364, 7
YOUNG_DAYS = 112  # a fit on fewer days ages fast, so it is renewed every week
# Penalties, in days' worth of the outcome's variance.
LONG_RIDGE, SHORT_RIDGE = 15.0, 80.0
# Widths of the scale, in mean absolute deviations.
OWN_WIDTH, REGRESSOR_WIDTH = 2.2, 1.25
OUTLIER_WIDTHS = 6.0


@dataclass(frozen=True)
class Scale:
    """Centres and scales a series. With `squash`, asinh then tames its spikes of either sign."""

    centre: float
    width: float
    squash: bool

    @classmethod
    def of(cls, values: Array, deviations: float, squash: bool = False) -> "Scale":
        if not (seen := values[~np.isnan(values)]).size:
            return cls(0.0, np.inf, squash)
        centre = float(np.median(seen[::5]))
        width = deviations * float(np.abs(seen - centre).mean())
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
    lowest: float
    highest: float
    days: int


class Regression:
    def __init__(
        self, slots: Slots, names: Sequence[str], features: Features, refit_days: int, squash: bool
    ) -> None:
        """`names` are the series and then its regressors."""
        self._slots, self._names, self._features = slots, names, features
        self._refit_days, self._squash = refit_days, squash
        self._fits = GateCache(self._fit, keep=4)

    def fit_for(self, gate: View) -> Fit | str:
        """The fit in force, or why there is none."""
        return fit_in_force(
            self._fits, gate, self._refit_days, lambda fit: isinstance(fit, str) or fit.days < YOUNG_DAYS
        )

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
        table = features.table(own, others, range(gate.day, gate.day + 1))[:, 0]
        scaled = (table[features.rows] * fit.weights).sum(axis=1)
        scaled = np.clip(scaled, min(fit.lowest, own.min()) - 0.5, max(fit.highest, own.max()) + 0.5)
        return Prediction(fit.scales[0].back(scaled), notes)

    def _known_hours(self, gate: View, name: str) -> int:
        hours = min(self._slots.edge(gate, name), 24 * (gate.calendar.last_day + 1 - gate.day))
        return hours - self._features.first

    def _hourly(self, gate: View, first_day: int) -> list[Array]:
        start, stop = 24 * first_day + self._features.first, 24 * gate.day + END
        return [self._slots.by_hour(gate.values(name), start, stop) for name in self._names]

    def _scaled(self, gate: View, raw: list[Array], scales: list[Scale]) -> list[Array]:
        out = []
        for name, values, scale in zip(self._names, raw, scales, strict=True):
            known = len(values) - END + self._slots.edge(gate, name)
            out.append(fill_gaps(scale.forward(values[:known]), 24))
        return [out[0], *(values.clip(-OUTLIER_WIDTHS, OUTLIER_WIDTHS) for values in out[1:])]

    def _fit(self, gate: View) -> Fit | str:
        features = self._features
        days = range(max(gate.day - LONG_DAYS, 1), gate.day + 1)
        raw = self._hourly(gate, days.start)
        scales = [Scale.of(raw[0][-24 * SCALE_DAYS :], OWN_WIDTH, self._squash)]
        scales += [Scale.of(values[-24 * SCALE_DAYS :], REGRESSOR_WIDTH) for values in raw[1:]]
        ahead = np.arange(features.edge, END)[:, None] - features.first + 24 * np.arange(len(days))
        seen = ~np.isnan(raw[0])
        has_past = seen[ahead[:24] - 24].any(axis=0)
        blocks = [slice(start, start + 24) for start in range(0, features.hours, 24)]
        usable = [np.flatnonzero((seen[ahead[block]].mean(axis=0) > 0.8) & has_past) for block in blocks]
        if min(map(len, usable)) < MIN_DAYS:
            return "too little history to fit"
        if np.isinf(scales[0].width):
            return "the history is flat"
        own, *others = self._scaled(gate, raw, scales)
        table = features.table(own, others, days)
        weights = np.ones(features.rows.shape)  # the baseline's weight stays 1
        for block, use in zip(blocks, usable, strict=True):
            if block.start + features.edge >= 24:  # only a guide to the day after, so speed wins
                use = use[-LONG_DAYS // 2 :]
            unbroken = use[-1] - use[0] + 1 == len(use)
            data = (table[:, use[0] : use[-1] + 1] if unbroken else table[:, use])[features.rows[block]]
            data[:, -1] = own.take(ahead[block][:, use], mode="clip") - data[:, -1]
            try:
                weights[block, :-1] = _ridge(data)
            except np.linalg.LinAlgError:
                return "the fit failed"
        if not np.isfinite(weights).all():
            return "the fit failed"
        return Fit(scales, weights, float(own.min()), float(own.max()), len(usable[0]))


def _ridge(data: Table) -> Array:
    """Weights by hour, from `data` (hour, feature, day) whose last feature is the outcome.

    It is the mean of a long fit, and of a fit to the last weeks that is drawn towards the long one.
    """
    _discount_outliers(data)
    long = _solve(data, LONG_RIDGE)
    return (long + _solve(data[:, :, -SHORT_DAYS:], SHORT_RIDGE, long)) / 2


def _discount_outliers(data: Table) -> None:
    """Scales down the days that a first fit misses by more than usual (Huber's weights)."""
    first = _solve(data, LONG_RIDGE).astype(np.float32)
    misses = np.abs(data[:, -1] - (first[:, None] @ data[:, :-1])[:, 0]) + np.float32(1e-6)
    data *= np.sqrt(np.minimum(misses.mean(axis=1, keepdims=True) / misses, 1))[:, None]


def _solve(data: Table, ridge: float, towards: Array | None = None) -> Array:
    gram = (data @ data.transpose(0, 2, 1)).astype(float)
    penalty = (ridge * gram[:, -1, -1] / gram[:, 0, 0] + 0.003)[:, None]
    slopes = np.arange(1, gram.shape[1] - 1)  # the constant is free
    gram[:, slopes, slopes] += penalty
    if towards is not None:
        gram[:, slopes, -1] += penalty * towards[:, 1:]
    return np.asarray(np.linalg.solve(gram[:, :-1, :-1], gram[:, :-1, -1:])[:, :, 0], dtype=float)
