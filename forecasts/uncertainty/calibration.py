"""Turns a forecast's past errors into the distribution of its next ones."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from forecasts.methods.base import Target
from forecasts.methods.quantile_curves import LEARNT_LEVELS, MEDIAN, QuantileCurves
from forecasts.uncertainty.ensemble import Ensemble
from sim.basics.arrays import Array, IntArray

MIN_DAYS = 3
RECENT_DAYS = 42
GROUPS, GROUP_SHARE = 5, 0.5  # overlapping groups of errors, from the lowest forecasts to the highest
PROOF = 2.0  # standard errors by which the errors' median must stand out


class PastErrors:
    """Errors (outcome less forecast) by gate and step of the delivery day on, each as a size times a shape.

    The size follows the place in the horizon, the errors of those weeks and, above a lower bound, the
    forecast. The shapes are pooled, since one hour alone has too few to place a quantile.
    """

    def __init__(self, forecasts: Array, errors: Array, target: Target, per_hour: int) -> None:
        self._low, self._per_hour, self._is_bounded = target.low, per_hour, target.low > -np.inf
        self.whole = np.isnan(errors).mean(axis=1) < 0.5  # the days that count
        self.chosen: dict[Hashable, Ensemble | None] = {}  # scenarios that were reduced from these days
        self.days = int(self.whole.sum())
        self.is_enough = self.days >= min(MIN_DAYS, len(errors))
        forecasts, errors = forecasts[self.whole], errors[self.whole]
        # Nights, and what was known at the gate, tell nothing.
        self._counts = (
            ~np.isnan(errors) & (errors != 0).any(axis=0) & ((errors != 0) | (forecasts > self._low))
        )
        self._shapes = errors = np.where(self._counts, errors, 0.0)
        self._floor, self._slope, self._sizes = 1.0, 0.0, np.zeros(errors.shape[1])
        if not errors.any():
            return
        counts = self._counts.sum(axis=0).clip(1)
        if self._is_bounded:
            # A forecast of little wind or sun cannot be far out.
            heights = np.where(self._counts, forecasts - self._low, 0.0).clip(0)
            roots, sizes = np.sqrt(heights[self._counts]), np.abs(errors[self._counts])
            self._slope = max(((roots - roots.mean()) * sizes).mean() / (roots.var() + 1e-300), 0)
            self._floor = max(sizes.mean() - self._slope * roots.mean(), 0.2 * sizes.mean())
            self._usual = heights.sum(axis=0) / counts + 0.01 * heights.mean() + 1e-300
            self._heights = heights / self._usual
            errors = errors / (self._floor + self._slope * np.sqrt(heights))
        by_day, places = np.abs(errors).mean(axis=1), np.arange(len(errors))
        near = np.maximum(1 - np.abs(places[:, None] - places) / RECENT_DAYS, 0)
        local = near @ by_day / near.sum(axis=1) + 0.1 * by_day.mean()
        errors = errors * (local[-1] / local)[:, None]
        # Few days say little about one place, so its size is drawn towards that of all.
        overall = np.abs(errors).sum() / self._counts.sum()
        self._sizes = (np.abs(errors).sum(axis=0) + 3 * overall * errors.any(axis=0)) / (counts + 3)
        self._shapes = errors / np.where(self._sizes > 0, self._sizes, 1.0)

    def places(self, ahead: IntArray) -> IntArray:
        """Steps before the delivery day take the place of their time of day."""
        return np.where(ahead < 0, ahead % (24 * self._per_hour), ahead).clip(max=len(self._sizes) - 1)

    def paths(self, ahead: IntArray, days: Array) -> Array:
        """The shapes of these days, which are all whole."""
        return np.asarray(self._shapes[days[self.whole]][:, self.places(ahead)])

    @cached_property
    def memory(self) -> float:
        """The errors' correlation from one step to the next."""
        earlier, later = self._shapes[:, :-1], self._shapes[:, 1:]
        return float((earlier * later).sum() / (np.sqrt((earlier**2).sum() * (later**2).sum()) + 1e-300))

    def fan(self, forecast: Array, ahead: IntArray, centred: bool) -> QuantileCurves:
        """The errors to expect. Their median is zero if `centred`, or unless the past proves otherwise."""
        if not self._sizes.any():
            return QuantileCurves(LEARNT_LEVELS, np.zeros((len(LEARNT_LEVELS), len(ahead))))
        places, (middles, shapes, bias) = self.places(ahead), self._groups
        shapes, sizes = shapes if centred else shapes + bias, self._sizes[places]
        if not self._is_bounded:
            return QuantileCurves(LEARNT_LEVELS, shapes * sizes)
        heights = (forecast - self._low).clip(0)
        group = np.interp(heights / self._usual[places], middles, np.arange(GROUPS))
        weights = np.maximum(1 - np.abs(np.arange(GROUPS)[:, None] - group), 0)
        # All this was fitted to the same days, and a new one strays further.
        sizes = sizes * (self._floor + self._slope * np.sqrt(heights)) * (1 + 0.5 / len(self._shapes) ** 0.5)
        return QuantileCurves(LEARNT_LEVELS, shapes @ weights * sizes)

    @cached_property
    def _groups(self) -> tuple[Array, Array, Array]:
        """For each group, its forecasts' height, its quantiles about their median, and the proven median.

        Near a bound errors are lopsided, which is why they are grouped by the forecast.
        """
        shapes, groups, middles = self._shapes[self._counts], [slice(None)], np.zeros(1)
        if self._is_bounded:
            order = (heights := self._heights[self._counts]).argsort()
            shapes, size = shapes[order], max(int(GROUP_SHARE * len(order)), 1)
            firsts = np.linspace(0, len(order) - size, GROUPS).astype(int)
            groups, middles = [slice(one, one + size) for one in firsts], heights[order[firsts + size // 2]]
        ranked = np.sort([shapes[group] for group in groups])
        quantiles = ranked[:, (LEARNT_LEVELS * ranked.shape[1]).astype(int)].T
        medians = quantiles[MEDIAN]
        # A day's errors go together, so each day counts as one draw.
        draws = len(self._shapes) * ranked.shape[1] / len(shapes)
        noise = PROOF * (quantiles[MEDIAN + 5] - quantiles[MEDIAN - 5]) / 1.35 / draws**0.5
        return middles, quantiles - medians, medians * (1 - noise**2 / (medians**2 + 1e-300)).clip(0)
