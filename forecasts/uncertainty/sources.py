"""Where one set's scenarios come from: past errors, simulated errors, past days, or a file.

Past and simulated errors are handled as normal scores, which say at which of its quantiles a series lies.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forecasts.days.slots import Slots, fill_gaps
from forecasts.methods.arma import Arma
from forecasts.methods.distortion import generator
from forecasts.methods.quantile_curves import normal_scores
from forecasts.methods.series_forecaster import SeriesForecaster
from forecasts.settings import SetSettings
from forecasts.uncertainty.calibration import MIN_DAYS, PastErrors
from forecasts.uncertainty.ensemble import Ensemble, EnsembleTable
from forecasts.uncertainty.quantiles import Distribution
from sim.basics.arrays import Array, IntArray, Mask
from sim.time.series import View

FARTHEST_SCORE = 2.9  # about the farthest quantile that is learnt
MIN_DAYS_PER_SCENARIO = 3  # with fewer days to choose from, their mirror images are added
WEEKLY_DAYS = 3.5  # a longer window of history keeps its weekdays
MAX_GAP_SHARE = 0.2  # a day of history with so many gaps is left out


@dataclass(frozen=True)
class ScenarioRequest:
    """Asks for `count` joint scenarios of some series, for steps `start` to `stop`."""

    gate: View
    slots: Slots
    distributions: Sequence[Distribution]
    points: dict[str, Array]  # the point forecasts, in the order of `distributions`
    start: int
    stop: int
    count: int
    note: Callable[[str, str], None]  # logs a fallback, given the series and the reason

    @property
    def forecasters(self) -> list[SeriesForecaster]:
        """The forecaster of each series."""
        return [one.forecaster for one in self.distributions]

    @cached_property
    def past_errors(self) -> list[PastErrors]:
        """The past errors of each series, all as known on the same day."""
        day = max(one.learnt_on(self.gate) for one in self.distributions)
        return [one.past_errors(self.gate, day) for one in self.distributions]

    @cached_property
    def ahead(self) -> IntArray:
        """The steps, counted from the delivery day's start."""
        return np.arange(self.start, self.stop) - int(self.gate.calendar.day_starts[self.gate.day])

    @cached_property
    def known_steps(self) -> dict[str, int]:
        """By series, how many of the leading steps are known already."""
        return {name: max(self.gate.cut(name) - self.start, 0) for name in self.points}

    def fall_back_on_points(self, reason: str) -> Ensemble:
        """Scenarios that all equal the point forecast. It logs the reason."""
        for name in self.points:
            self.note(name, f"{reason}, so every scenario is the point forecast")
        single = Ensemble.equally_likely({name: point[None] for name, point in self.points.items()})
        return single.resized(self.count)


def from_errors(request: ScenarioRequest, settings: SetSettings) -> Ensemble:
    """Scenarios from whole days of past errors, the same for all series, which keeps every correlation."""
    # The choice of days lasts as long as the errors that it was made from.
    cache = request.past_errors[0].reduced
    key = (request.count, *request.ahead[[0, -1]].tolist(), *request.known_steps.items())
    if key not in cache:
        cache[key] = _representative_days(request, settings.past_days)
    return _scenarios_at(request, cache[key])


def _representative_days(request: ScenarioRequest, days: int) -> Ensemble | None:
    """The scores of the past days that best stand for all, or None if there are too few."""
    scores = _past_scores(request, days)
    if scores is None:
        return None
    if len(next(iter(scores.values()))) < MIN_DAYS_PER_SCENARIO * request.count:
        scores = {name: np.concatenate([paths, -paths]) for name, paths in scores.items()}
    return _reduced(scores, request.count)


def from_arima(request: ScenarioRequest, settings: SetSettings, seed: int) -> Ensemble:
    """Scenarios from errors that an ARMA(2, 1) simulates. All series take shocks of the same times."""
    scores = _past_scores(request, settings.past_days)
    if scores is None:
        return _scenarios_at(request, None)
    days, steps = next(iter(scores.values())).shape
    per_day = min(request.slots.per_day, steps)
    rng = generator(seed, f"arima {' '.join(scores)}", request.gate)
    draws = max(settings.draws, request.count)
    times = rng.integers(days * per_day, size=(draws, per_day + steps))
    white_noise = Arma(np.ones(1), np.ones(1))
    simulated = {}
    for name, past in scores.items():
        sizes = np.sqrt((past**2).mean(axis=0))
        standardized = past / np.where(sizes > 0, sizes, 1.0)
        errors = standardized[:, -per_day:].ravel()
        arma = Arma.fit(errors, 2, 1) or Arma.fit(errors, 1, 0) or white_noise
        paths = arma.respond(arma.shocks(errors)[times])[:, per_day:]  # the first day only warms up
        simulated[name] = paths * sizes / (paths.std() or 1.0)
    return _scenarios_at(request, _reduced(simulated, request.count))


def from_history(request: ScenarioRequest, settings: SetSettings) -> Ensemble:
    """Scenarios that are the latest whole days as they were, each followed by the days that followed it."""
    gate = request.gate
    slots = request.slots
    days = settings.past_days
    is_today_unfinished = any(gate.cut(name) < gate.calendar.day_starts[gate.day] for name in request.points)
    end_day = gate.day - 1 if is_today_unfinished else gate.day
    past = {
        name: slots.by_slot(gate.values(name), (end_day - days) * slots.per_day, end_day * slots.per_day)
        for name in request.points
    }
    gap_shares = np.array([np.isnan(values).reshape(days, -1).mean(axis=1) for values in past.values()])
    usable = np.all(gap_shares < MAX_GAP_SHARE, axis=0)
    if not usable.any():
        return request.fall_back_on_points("no whole day of history")
    slots_ahead = slots.of_step[request.start : request.stop] - gate.day * slots.per_day
    later_days, time_of_day = np.divmod(slots_ahead, slots.per_day)
    weekdays = (np.arange(end_day - days, end_day) - gate.day) % 7  # 0 is the delivery day's
    keeps_weekdays = len(slots_ahead) > WEEKLY_DAYS * slots.per_day
    if keeps_weekdays and len(set(weekdays[usable])) < 7:
        keeps_weekdays = False
        for name in request.points:
            request.note(name, "no whole week of history, so scenarios do not keep their weekdays")
    drawn = (
        _days_by_weekday(usable, weekdays, later_days)
        if keeps_weekdays
        else _days_in_turn(usable, later_days)
    )
    scenarios = {}
    for forecaster in request.forecasters:
        by_day = fill_gaps(past[forecaster.name], slots.per_day).reshape(days, -1)
        scenarios[forecaster.name] = forecaster.target.clip(by_day[drawn, time_of_day])
    return Ensemble.equally_likely(scenarios).resized(request.count)


def _days_in_turn(usable: Mask, later_days: IntArray) -> IntArray:
    """By scenario and step, the past day to use: each usable day starts a scenario, and they form a ring."""
    ring = np.flatnonzero(usable)
    return ring[(np.arange(len(ring))[:, None] + later_days) % len(ring)]


def _days_by_weekday(usable: Mask, weekdays: IntArray, later_days: IntArray) -> IntArray:
    """The same, on the right weekdays. A day that is lacking is taken from the next week that has it."""
    ring = np.concatenate([usable, np.zeros(-len(usable) % 7, bool)])
    first_days = np.flatnonzero(usable & (weekdays == 0))
    drawn: IntArray = (first_days[:, None] + later_days) % len(ring)
    while not ring[drawn].all():
        lacking = ~ring[drawn]
        drawn[lacking] = (drawn[lacking] + 7) % len(ring)
    return drawn


def from_table(request: ScenarioRequest, table: EnsembleTable) -> Ensemble:
    """The user's scenarios as they are, and the point forecast at times that they leave out."""
    scenarios = {}
    for forecaster in request.forecasters:
        name = forecaster.name
        given = table.on_steps(name, request.gate.calendar, request.start, request.stop)
        gaps = np.isnan(given)
        if gaps.any():
            request.note(name, "the scenario file does not cover the window, so the forecast fills in")
        scenarios[name] = forecaster.target.clip(np.where(gaps, request.points[name], given))
    return Ensemble(scenarios, table.probabilities).resized(request.count)


def _past_scores(request: ScenarioRequest, days: int) -> dict[str, Array] | None:
    """By series, the errors of the days that all series have, as normal scores of their rank at a step."""
    common_days = _common_days(request)
    count = int(common_days[0].sum())
    if count < min(MIN_DAYS, days):
        return None
    score_by_rank = normal_scores((np.arange(count) + 0.5) / count)
    by_series = {}
    for name, past, usable in zip(request.points, request.past_errors, common_days, strict=True):
        errors = past.paths(request.ahead, usable)
        scores = np.empty(errors.shape)
        np.put_along_axis(scores, errors.argsort(axis=0), score_by_rank[:, None], axis=0)
        scores[errors == 0] = 0.0  # a gap or a night has no rank
        scores[:, : request.known_steps[name]] = 0.0
        by_series[name] = scores
    return by_series


def _common_days(request: ScenarioRequest) -> list[Mask]:
    """For each series, which rows of its past errors are of days that all the series have.

    A series that comes out later has rows of earlier days, so the others' rows are shifted against it.
    """
    lags = [forecaster.days_until_known for forecaster in request.forecasters]
    rows = len(request.past_errors[0].usable)
    firsts = [max(lags) - lag for lag in lags]  # each series' first row, among all the days
    is_common = np.ones(rows + max(firsts), bool)
    for first, past in zip(firsts, request.past_errors, strict=True):
        is_common &= np.pad(past.usable, (first, max(firsts) - first))
    return [is_common[first : first + rows] for first in firsts]


def _reduced(scores: dict[str, Array], count: int) -> Ensemble:
    """Reduces paths of scores to `count`, and gives them a mean of 0 and a variance of 1 at each step.

    Reduction keeps central paths, which would otherwise understate the uncertainty.
    """
    kept = Ensemble.equally_likely(scores).resized(count)
    probabilities = kept.probabilities
    standardized = {}
    for name, paths in kept.values.items():
        centred = paths - probabilities @ paths
        deviation = np.sqrt(probabilities @ centred**2) + 1e-9
        standardized[name] = (centred / deviation).clip(-FARTHEST_SCORE, FARTHEST_SCORE)
    return Ensemble(standardized, probabilities)


def _scenarios_at(request: ScenarioRequest, scores: Ensemble | None) -> Ensemble:
    """Turns scenarios of normal scores into values, through each series' quantiles."""
    if scores is None:
        return request.fall_back_on_points("too few past errors")
    probabilities = scores.probabilities.copy()
    scenarios = {}
    for distribution, (name, point) in zip(request.distributions, request.points.items(), strict=True):
        values = distribution.at(request.gate, point, request.start, scores.values[name])
        forecaster = distribution.forecaster
        is_unbounded = forecaster.target.low == -np.inf
        if is_unbounded and not forecaster.own_error_quantiles(request.gate, request.start, request.stop):
            # A plan trades on a price's mean, so the luck of a few scenarios must not move it.
            values += point - probabilities @ values
        scenarios[name] = values
    return Ensemble(scenarios, probabilities)
