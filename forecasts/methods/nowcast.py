"""The nowcast: corrects the next steps of a forecast from the errors that it has just made."""

from dataclasses import dataclass
from math import isnan

import numpy as np

from sim.basics.arrays import Array

MIN_PATHS = 5  # of past errors, to learn from
REACH_DAYS = 1.5  # how far ahead it corrects
RIDGE = 3.0  # draws the weights towards no correction where there are few errors to learn from
PREDICTORS = 3


@dataclass(frozen=True)
class Nowcast:
    """Predicts a forecast's errors from the latest one, the one an hour before, and the last day's mean.

    A path is the errors of one forecast, step by step. Errors are measured against their usual size at
    each place on a path, so that a cloudy noon corrects the afternoon and leaves the night alone.
    """

    sizes: Array  # by place on a path, the mean absolute error
    inverse_sizes: Array  # 1 / sizes, but falling to zero where the size does
    weights: Array  # by predictor and step ahead
    per_day: int

    @classmethod
    def learn(cls, paths: Array, origins: range, per_day: int) -> "Nowcast | None":
        """Fits the weights to past errors (path, step), as if the steps before each origin were known.

        Returns None if there are too few errors.
        """
        paths = np.nan_to_num(paths[~np.isnan(paths).all(axis=1)])
        if len(paths) < MIN_PATHS or not paths.any() or not origins:
            return None
        sizes = np.abs(paths).mean(axis=0)
        inverse_sizes = sizes / (sizes**2 + (0.1 * sizes.mean()) ** 2)
        scaled = paths * inverse_sizes
        relevance = sizes * inverse_sizes  # near 1, and 0 where there are no errors, as at night
        per_hour = per_day // 24
        reach = int(REACH_DAYS * per_day)
        # The normal equations of a regression for each step ahead, summed over the origins.
        grams = np.zeros((reach, PREDICTORS, PREDICTORS))
        moments = np.zeros((reach, PREDICTORS))
        for origin in origins:
            known = scaled[:, max(origin - per_day, 0) : origin]
            hour_before = known[:, -1 - per_hour :][:, 0]
            predictors = np.array([known[:, -1], hour_before, known.mean(axis=1)])
            # Spikes would otherwise decide the fit.
            damped = predictors / np.maximum(np.abs(predictors).max(axis=0), 1.0)
            outcomes = scaled[:, origin : origin + reach]
            counts = relevance[origin : origin + reach]
            grams[: len(counts)] += (counts**2)[:, None, None] * (damped @ predictors.T)
            moments[: len(counts)] += counts[:, None] * (damped @ outcomes).T
        weights = np.linalg.solve(grams + RIDGE * np.eye(PREDICTORS), moments[:, :, None])[:, :, 0]
        return cls(sizes, inverse_sizes, np.ascontiguousarray(weights.T, dtype=float), per_day)

    def correction(self, errors: Array, origin: int, steps: int) -> Array:
        """What to add to the `steps` from place `origin` on a path, given the `errors` that led up to it."""
        correction = np.zeros(steps)
        errors = errors[-min(self.per_day, origin) :]
        if not len(errors) or not 0 < origin < len(self.sizes):
            return correction
        per_hour = self.per_day // 24
        known = errors * self.inverse_sizes[origin - len(errors) : origin]
        total = float(known.sum())
        if isnan(total):  # the latest measurements that did arrive stand in, if under two hours old
            known = known[~np.isnan(known)]
            if not len(known) or np.isnan(errors[-1 - 2 * per_hour :]).all():
                return correction
            total = float(known.sum())
        sizes = self.sizes[origin : origin + min(steps, self.weights.shape[1])]
        hour_before = known[-1 - per_hour :][0]
        predictors = np.array([known[-1], hour_before, total / len(known)])
        correction[: len(sizes)] = sizes * (predictors @ self.weights)[: len(sizes)]
        return correction
