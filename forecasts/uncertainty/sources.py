"""Where one set's scenarios come from: past errors, simulated errors, past days, or a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from forecasts.days.slots import Slots, filled
from forecasts.methods.arma import Arma
from forecasts.methods.distortion import generator
from forecasts.methods.fan import normal_levels, normal_scores
from forecasts.methods.track import Track
from forecasts.settings import SetSettings
from forecasts.uncertainty.calibration import MIN_DAYS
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
    def tracks(self) -> list[Track]:
        return [one.track for one in self.distributions]

    def without_spread(self, reason: str) -> Ensemble:
        for name in self.points:
            self.note(name, f"{reason}, so every scenario is the point forecast")
        return Ensemble({name: one[None] for name, one in self.points.items()}, np.ones(1)).resized(
            self.count
        )


def from_errors(request: Request, settings: SetSettings) -> Ensemble:
    """Whole days of past errors, the same days for all series, which keeps every correlation."""
    if (pools := _past_errors(request, settings.past_days)) is None:
        return request.without_spread("too few past errors")
    if len(next(iter(pools.values()))) < 3 * request.count:
        pools = {name: np.concatenate([pool, -pool]) for name, pool in pools.items()}
    return _scenarios(request, pools)


def from_arima(request: Request, settings: SetSettings, seed: int) -> Ensemble:
    """Errors simulated by an ARMA(2, 1) of past errors. The series draw their shocks from the same times."""
    if (pools := _past_errors(request, settings.past_days)) is None:
        return request.without_spread("too few past errors")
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
    return _scenarios(request, simulated)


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
        track.name: track.target.clip(filled(past[track.name], slots.per_day).reshape(days, -1)[drawn, clock])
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
    gate = request.gate
    pasts = [one.errors(gate, gate.day) for one in request.distributions]
    whole = np.all([past.whole for past in pasts], axis=0)
    if (count := int(whole.sum())) < min(MIN_DAYS, days):
        return None
    ahead = np.arange(request.start, request.stop) - gate.calendar.day_starts[gate.day]
    by_rank, pools = normal_scores((np.arange(count) + 0.5) / count), {}
    for track, past in zip(request.tracks, pasts, strict=True):
        paths = past.paths(ahead, whole)
        pool = np.empty(paths.shape)
        np.put_along_axis(pool, paths.argsort(axis=0), by_rank[:, None], axis=0)
        pool[paths == 0] = 0.0  # a gap or a night has no rank
        pool[:, : max(gate.cut(track.name) - request.start, 0)] = 0.0
        pools[track.name] = pool
    return pools


def _scenarios(request: Request, pools: dict[str, Array]) -> Ensemble:
    """The kept paths say at which of its quantiles each scenario lies, step by step."""
    size = len(next(iter(pools.values())))
    kept = Ensemble(pools, np.full(size, 1 / size)).resized(request.count)
    chances, values = kept.probabilities, {}
    for distribution, (name, scores) in zip(request.distributions, kept.values.items(), strict=True):
        # Reduction keeps central paths, so they are stretched to the spread of all.
        scores = scores - chances @ scores
        scores = (scores / (np.sqrt(chances @ scores**2) + 1e-9)).clip(-FARTHEST_SCORE, FARTHEST_SCORE)
        point = request.points[name]
        values[name] = distribution.at(request.gate, point, request.start, normal_levels(scores))
        if distribution.track.target.low == -np.inf and not distribution.track.own_errors(
            request.gate, request.start, request.stop
        ):
            # A plan trades on a price's mean, so the luck of a few scenarios must not move it.
            values[name] += point - chances @ values[name]
    return Ensemble(values, chances)
