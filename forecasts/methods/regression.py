"""A robust ridge regression for each hour ahead.

Its settings are the same for every series. They were chosen on data from before the test periods of
docs/forecasts.md, which says what each technique is worth.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forecasts.days.slots import Slots, fill_gaps
from forecasts.methods.base import GateCache, Prediction, fit_in_force
from forecasts.methods.features import END_HOUR, Features, Table
from forecasts.methods.seams import carry_into_late_hours, without_daily_wrap
from sim.basics.arrays import Array
from sim.time.series import View

LONG_DAYS = 728  # the long fit is steady
SHORT_DAYS = 42  # the short fit follows a change of regime
SCALE_DAYS = 364
MIN_DAYS = 7
YOUNG_DAYS = 112  # a fit on fewer days ages fast, so it is renewed every week
MIN_KNOWN_SHARE = 0.8  # of a day's hours, for the day to be learnt from
# Penalties, in days' worth of the outcome's variance. A higher one steadies a fit, and makes it learn slower.
LONG_RIDGE = 15.0
SHORT_RIDGE = 80.0
# Widths of the scale, in mean absolute deviations. The narrower the series' own, the more asinh damps spikes.
OWN_WIDTH = 2.2
REGRESSOR_WIDTH = 1.25
OUTLIER_WIDTHS = 6.0  # regressors are clipped here
EXTRAPOLATION_WIDTHS = 0.5  # how far a forecast may leave the range of the history


@dataclass(frozen=True)
class Scale:
    """Centres and scales a series. With `squash`, asinh then damps its spikes of either sign."""

    centre: float
    width: float
    squash: bool

    @classmethod
    def of(cls, values: Array, deviations: float, squash: bool = False) -> "Scale":
        """The scale around the median that is `deviations` mean absolute deviations wide.

        That of a flat or empty series is infinitely wide.
        """
        seen = values[~np.isnan(values)]
        if not seen.size:
            return cls(0.0, np.inf, squash)
        centre = float(np.median(seen[::5]))  # a sample is enough, and quicker
        width = deviations * float(np.abs(seen - centre).mean())
        return cls(centre, width if width > 1e-9 * abs(centre) else np.inf, squash)

    def forward(self, values: Array) -> Array:
        """From the series' unit to the scale."""
        scaled = (values - self.centre) / self.width
        return np.arcsinh(scaled) if self.squash else scaled

    def back(self, values: Array) -> Array:
        """From the scale to the series' unit."""
        return self.centre + self.width * (np.sinh(values) if self.squash else values)


@dataclass(frozen=True)
class RegressionFit:
    """The fitted regressions of all hours."""

    scales: list[Scale]  # the series' own, then each regressor's
    weights: Array  # by hour and feature
    lowest: float  # of the scaled history
    highest: float
    days: int  # that it was fitted to


class Regression:
    """Fits the regressions on a schedule and forecasts with them. `names`: the series, then regressors."""

    def __init__(
        self, slots: Slots, names: Sequence[str], features: Features, refit_days: int, squash: bool
    ) -> None:
        self._slots = slots
        self._names = names
        self._features = features
        self._refit_days = refit_days
        self._squash = squash
        self._fits = GateCache(self._fit, keep=4)

    def fit_for(self, gate: View) -> RegressionFit | str:
        """The fit in force at a gate, or why there is none."""
        return fit_in_force(self._fits, gate, self._refit_days, _is_failed_or_young)

    def predict(self, gate: View, fit: RegressionFit) -> Prediction | str:
        """Hourly values from the cutoff to END_HOUR, or why there are none."""
        features = self._features
        hourly = self._hourly(gate, gate.day)
        own_known = hourly[0][: features.cutoff_hour - features.first_hour]
        if np.isnan(own_known[-48:]).all():
            return "no value in the last two days"
        notes = tuple(
            f"regressor '{name}' has a gap, so its earlier values stand in"
            for name, values in zip(self._names[1:], hourly[1:], strict=True)
            if np.isnan(values[: self._known_hours(gate, name)][-24:]).any()
        )
        own, regressors = self._scaled(gate, hourly, fit.scales)
        late_hours = int(np.isnan(own_known)[::-1].argmin())  # those missing just before the cutoff
        own = carry_into_late_hours(own, late_hours)
        table = features.table(own, regressors, range(gate.day, gate.day + 1))[:, 0]
        scaled = (table[features.rows] * fit.weights).sum(axis=1)
        if features.cutoff_hour % 24:  # a wrap at midnight lies between two days' bids
            scaled = without_daily_wrap(scaled, own)
        lowest = min(fit.lowest, own.min()) - EXTRAPOLATION_WIDTHS
        highest = max(fit.highest, own.max()) + EXTRAPOLATION_WIDTHS
        return Prediction(fit.scales[0].back(np.clip(scaled, lowest, highest)), notes)

    def _known_hours(self, gate: View, name: str) -> int:
        """How many of a series' hours should be known at the gate, from the first that a feature reads."""
        calendar_end_hour = 24 * (gate.calendar.last_day + 1 - gate.day)
        return min(self._slots.cutoff_hour(gate, name), calendar_end_hour) - self._features.first_hour

    def _hourly(self, gate: View, first_day: int) -> list[Array]:
        """For each series, all the hourly means that the days from `first_day` to the gate's day need."""
        start = 24 * first_day + self._features.first_hour
        stop = 24 * gate.day + END_HOUR
        return [self._slots.by_hour(gate.values(name), start, stop) for name in self._names]

    def _scaled(self, gate: View, hourly: list[Array], scales: list[Scale]) -> tuple[Array, list[Array]]:
        """The series and its regressors, each up to its cutoff, scaled and without gaps."""
        scaled = []
        for name, values, scale in zip(self._names, hourly, scales, strict=True):
            known_hours = len(values) - END_HOUR + self._slots.cutoff_hour(gate, name)
            scaled.append(fill_gaps(scale.forward(values[:known_hours]), 24))
        own, *regressors = scaled
        return own, [values.clip(-OUTLIER_WIDTHS, OUTLIER_WIDTHS) for values in regressors]

    def _fit(self, gate: View) -> RegressionFit | str:
        features = self._features
        days = range(max(gate.day - LONG_DAYS, 1), gate.day + 1)
        hourly = self._hourly(gate, days.start)
        own_scale = Scale.of(hourly[0][-24 * SCALE_DAYS :], OWN_WIDTH, self._squash)
        scales = [
            own_scale,
            *(Scale.of(values[-24 * SCALE_DAYS :], REGRESSOR_WIDTH) for values in hourly[1:]),
        ]

        # By hour ahead and day, where the outcome lies in `hourly`.
        first_outcomes = np.arange(features.cutoff_hour, END_HOUR)[:, None] - features.first_hour
        outcome_at = first_outcomes + 24 * np.arange(len(days))
        seen = ~np.isnan(hourly[0])
        has_past = seen[outcome_at[:24] - 24].any(axis=0)
        # The hours are fitted in blocks of 24, each on the days whose outcomes are known.
        blocks = [slice(start, start + 24) for start in range(0, features.hours, 24)]
        known_shares = [seen[outcome_at[block]].mean(axis=0) for block in blocks]
        usable_days = [np.flatnonzero((share > MIN_KNOWN_SHARE) & has_past) for share in known_shares]
        if min(map(len, usable_days)) < MIN_DAYS:
            return "too little history to fit"
        if np.isinf(own_scale.width):
            return "the history is flat"

        own, regressors = self._scaled(gate, hourly, scales)
        table = features.table(own, regressors, days)
        weights = np.ones(features.rows.shape)  # the baseline's weight stays 1
        for block, used in zip(blocks, usable_days, strict=True):
            if block.start + features.cutoff_hour >= 24:  # only a guide to the day after, so speed wins
                used = used[-LONG_DAYS // 2 :]
            is_unbroken = used[-1] - used[0] + 1 == len(used)
            columns = (
                table[:, used[0] : used[-1] + 1] if is_unbroken else table[:, used]
            )  # a slice is quicker
            data = columns[features.rows[block]]
            outcomes = own.take(outcome_at[block][:, used], mode="clip")
            data[:, -1] = outcomes - data[:, -1]  # the departure from the baseline takes its place
            try:
                weights[block, :-1] = _robust_weights(data)
            except np.linalg.LinAlgError:
                return "the fit failed"
        if not np.isfinite(weights).all():
            return "the fit failed"
        return RegressionFit(scales, weights, float(own.min()), float(own.max()), len(usable_days[0]))


def _is_failed_or_young(fit: RegressionFit | str) -> bool:
    return isinstance(fit, str) or fit.days < YOUNG_DAYS


def _robust_weights(data: Table) -> Array:
    """Weights by hour, from `data` (hour, feature, day) whose last feature is the outcome.

    They are the mean of a long fit, and of a fit to the last weeks that is drawn towards the long one.
    """
    _discount_outliers(data)
    long_fit = _ridge(data, LONG_RIDGE)
    short_fit = _ridge(data[:, :, -SHORT_DAYS:], SHORT_RIDGE, towards=long_fit)
    return (long_fit + short_fit) / 2


def _discount_outliers(data: Table) -> None:
    """Scales down, in place, the days that a first fit misses by more than usual (Huber's weights)."""
    first_fit = _ridge(data, LONG_RIDGE).astype(np.float32)
    fitted = (first_fit[:, None] @ data[:, :-1])[:, 0]
    misses = np.abs(data[:, -1] - fitted) + np.float32(1e-6)
    day_weights = np.minimum(misses.mean(axis=1, keepdims=True) / misses, 1)
    data *= np.sqrt(day_weights)[:, None]


def _ridge(data: Table, ridge: float, towards: Array | None = None) -> Array:
    """Solves each hour's normal equations, with the slopes drawn towards zero or else `towards`."""
    gram = (data @ data.transpose(0, 2, 1)).astype(float)
    # The first feature is the constant and the last the outcome, so their ratio is its mean square.
    penalty = (ridge * gram[:, -1, -1] / gram[:, 0, 0] + 0.003)[:, None]
    slopes = np.arange(1, gram.shape[1] - 1)  # the constant is free
    gram[:, slopes, slopes] += penalty
    if towards is not None:
        gram[:, slopes, -1] += penalty * towards[:, 1:]
    return np.asarray(np.linalg.solve(gram[:, :-1, :-1], gram[:, :-1, -1:])[:, :, 0], dtype=float)
