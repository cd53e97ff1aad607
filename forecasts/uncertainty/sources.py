"""Where one set's scenarios come from: past errors, simulated errors, past days, or a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from forecasts.days.slots import Slots, fill_gaps
from forecasts.methods.arma import Arma
from forecasts.methods.distortion import generator
from forecasts.methods.quantile_curves import normal_scores
from forecasts.methods.series_forecaster import SeriesForecaster
from forecasts.settings import SetSettings
from forecasts.uncertainty.calibration import MIN_DAYS, PastErrors
from forecasts.uncertainty.ensemble import Ensemble, EnsembleTable
from forecasts.uncertainty.quantiles import Distribution
from sim.basics.arrays import Array, IntArray
from sim.time.series import View

FARTHEST_SCORE = 2.9  # about the farthest quantile that is learnt
WEEKLY_DAYS = 3.5  # a longer window of history keeps its weekdays


@dataclass(frozen=True)
class Request:
    """Scenarios wanted at a gate for some series, given their point forecasts from step `start` on."""

    gate: View
    slots: Slots
    distributions: Sequence[Distribution]
    points: dict[str, Array]
    start: int
    stop: int
    count: int
    note: Callable[[str, str], None]

    @property
    def tracks(self) -> list[SeriesForecaster]:
        return [one.track for one in self.distributions]

    @cached_property
    def pasts(self) -> list[PastErrors]:
        """All of the same days."""
        day = max(one.learnt_on(self.gate) for one in self.distributions)
        return [one.errors(self.gate, day) for one in self.distributions]

    @cached_property
    def ahead(self) -> IntArray:
        """The steps, counted from the delivery day's start."""
        return np.arange(self.start, self.stop) - int(self.gate.calendar.day_starts[self.gate.day])

    @cached_property
    def known_steps(self) -> dict[str, int]:
        return {name: max(self.gate.cut(name) - self.start, 0) for name in self.points}

    def without_spread(self, reason: str) -> Ensemble:
        for name in self.points:
            self.note(name, f"{reason}, so every scenario is the point forecast")
        return Ensemble({name: one[None] for name, one in self.points.items()}, np.ones(1)).resized(
            self.count
        )


def from_errors(request: Request, settings: SetSettings) -> Ensemble:
    """Whole days of past errors, the same days for all series, which keeps every correlation."""

    def choose() -> Ensemble | None:
        if (pools := _past_errors(request, settings.past_days)) is None:
            return None
        if len(next(iter(pools.values()))) < 3 * request.count:
            pools = {name: np.concatenate([pool, -pool]) for name, pool in pools.items()}
        return _reduced(pools, request.count)

    # The choice of days lasts as long as the errors that it was made from.
    key = (request.count, *request.ahead[[0, -1]].tolist(), *request.known_steps.items())
    if key not in (chosen := request.pasts[0].chosen):
        chosen[key] = choose()
    return _scenarios(request, chosen[key])


def from_arima(request: Request, settings: SetSettings, seed: int) -> Ensemble:
    """Errors simulated by an ARMA(2, 1) of past errors. The series draw their shocks from the same times."""
    if (pools := _past_errors(request, settings.past_days)) is None:
        return _scenarios(request, None)
    days, width = next(iter(pools.values())).shape
    per_day = min(request.slots.per_day, width)
    rng = generator(seed, f"arima {' '.join(pools)}", request.gate)
    times = rng.integers(days * per_day, size=(max(settings.draws, request.count), per_day + width))
    simulated = {}
    for name, pool in pools.items():
        sizes = np.sqrt((pool**2).mean(axis=0))
        errors = (pool / np.where(sizes > 0, sizes, 1.0))[:, -per_day:].ravel()
        arma = Arma.fit(errors, 2, 1) or Arma.fit(errors, 1, 0) or Arma(np.ones(1), np.ones(1))
        paths = arma.respond(arma.shocks(errors)[times])[:, per_day:]  # the first day only warms up
        simulated[name] = paths * sizes / (paths.std() or 1.0)
    return _scenarios(request, _reduced(simulated, request.count))


def from_history(request: Request, settings: SetSettings) -> Ensemble:
    """The latest whole days as they were, each followed by the days that followed it."""
    gate, slots, days = request.gate, request.slots, settings.past_days
    end = gate.day - any(gate.cut(name) < gate.calendar.day_starts[gate.day] for name in request.points)
    past = {
        name: slots.by_slot(gate.values(name), (end - days) * slots.per_day, end * slots.per_day)
        for name in request.points
    }
    whole = np.all([np.isnan(one).reshape(days, -1).mean(axis=1) < 0.2 for one in past.values()], axis=0)
    if not whole.any():
        return request.without_spread("no whole day of history")
    ahead = slots.of_step[request.start : request.stop] - gate.day * slots.per_day
    later_days, clock = np.divmod(ahead, slots.per_day)
    weekdays = (np.arange(end - days, end) - gate.day) % 7  # 0 is the delivery day's
    weekly = len(ahead) > WEEKLY_DAYS * slots.per_day
    if weekly and len(set(weekdays[whole])) < 7:
        weekly = False
        for name in request.points:
            request.note(name, "no whole week of history, so scenarios do not keep their weekdays")
    drawn = _by_weekday(whole, weekdays, later_days) if weekly else _in_turn(whole, later_days)
    values = {
        track.name: track.target.clip(
            fill_gaps(past[track.name], slots.per_day).reshape(days, -1)[drawn, clock]
        )
        for track in request.tracks
    }
    return Ensemble(values, np.full(len(drawn), 1 / len(drawn))).resized(request.count)


def _in_turn(whole: NDArray[np.bool_], later_days: IntArray) -> IntArray:
    """By scenario and step, the past day to use: each whole day starts one, and they form a ring."""
    kept = np.flatnonzero(whole)
    return kept[(np.arange(len(kept))[:, None] + later_days) % len(kept)]


def _by_weekday(whole: NDArray[np.bool_], weekdays: IntArray, later_days: IntArray) -> IntArray:
    """The same, on the right weekdays. A day that is lacking is taken from the next week that has it."""
    ring = np.concatenate([whole, np.zeros(-len(whole) % 7, bool)])
    drawn: IntArray = (np.flatnonzero(whole & (weekdays == 0))[:, None] + later_days) % len(ring)
    while (lacking := ~ring[drawn]).any():
        drawn[lacking] = (drawn[lacking] + 7) % len(ring)
    return drawn


def from_table(request: Request, table: EnsembleTable) -> Ensemble:
    """The user's scenarios as they are, and the point forecast at times that they leave out."""
    values = {}
    for track in request.tracks:
        given = table.on_steps(track.name, request.gate.calendar, request.start, request.stop)
        if (gaps := np.isnan(given)).any():
            request.note(track.name, "the scenario file does not cover the window, so the forecast fills in")
        values[track.name] = track.target.clip(np.where(gaps, request.points[track.name], given))
    return Ensemble(values, table.probabilities).resized(request.count)


def _past_errors(request: Request, days: int) -> dict[str, Array] | None:
    """By series, the errors of the days that all series have, as normal scores of their rank at a step."""
    whole = np.all([past.whole for past in request.pasts], axis=0)
    if (count := int(whole.sum())) < min(MIN_DAYS, days):
        return None
    by_rank, pools = normal_scores((np.arange(count) + 0.5) / count), {}
    for (name, known), past in zip(request.known_steps.items(), request.pasts, strict=True):
        paths = past.paths(request.ahead, whole)
        pools[name] = pool = np.empty(paths.shape)
        np.put_along_axis(pool, paths.argsort(axis=0), by_rank[:, None], axis=0)
        pool[paths == 0] = 0.0  # a gap or a night has no rank
        pool[:, :known] = 0.0
    return pools


def _reduced(pools: dict[str, Array], count: int) -> Ensemble:
    """Reduction keeps central paths, so they are stretched to the spread of all."""
    size = len(next(iter(pools.values())))
    kept = Ensemble(pools, np.full(size, 1 / size)).resized(count)
    chances, stretched = kept.probabilities, {}
    for name, scores in kept.values.items():
        scores = scores - chances @ scores
        stretched[name] = (scores / (np.sqrt(chances @ scores**2) + 1e-9)).clip(
            -FARTHEST_SCORE, FARTHEST_SCORE
        )
    return Ensemble(stretched, chances)


def _scenarios(request: Request, scores: Ensemble | None) -> Ensemble:
    """`scores` say at which of its quantiles each scenario lies, step by step."""
    if scores is None:
        return request.without_spread("too few past errors")
    chances, values = scores.probabilities.copy(), {}
    for distribution, (name, point) in zip(request.distributions, request.points.items(), strict=True):
        values[name] = distribution.at(request.gate, point, request.start, scores.values[name])
        if distribution.track.target.low == -np.inf and not distribution.track.own_errors(
            request.gate, request.start, request.stop
        ):
            # A plan trades on a price's mean, so the luck of a few scenarios must not move it.
            values[name] += point - chances @ values[name]
    return Ensemble(values, chances)
