"""How much of the latest error carries on into the steps ahead."""

from dataclasses import dataclass

import numpy as np

from sim.basics.arrays import Array

MIN_PATHS = 5
REACH_DAYS = 1.5


@dataclass(frozen=True)
class Nowcast:
    """Predicts errors from the latest one, the one an hour before, and the last day's mean.

    Errors are measured against their usual size at each place on a path, so that a cloudy noon
    corrects the afternoon and leaves the night alone.
    """

    sizes: Array
    inverse_sizes: Array
    weights: Array  # by predictor and step ahead
    per_day: int

    @classmethod
    def learn(cls, paths: Array, origins: range, per_day: int) -> "Nowcast | None":
        """From past errors (path, step), seen as if the steps before each origin were known."""
        paths = np.nan_to_num(paths[~np.isnan(paths).all(axis=1)])
        if len(paths) < MIN_PATHS or not paths.any() or not origins:
            return None
        sizes = np.abs(paths).mean(axis=0)
        inverse = sizes / (sizes**2 + (0.1 * sizes.mean()) ** 2)
        scaled = paths * inverse
        reach = int(REACH_DAYS * per_day)
        grams, moments = np.zeros((reach, 3, 3)), np.zeros((reach, 3))
        for origin in origins:
            known = scaled[:, max(origin - per_day, 0) : origin]
            inputs = np.array([known[:, -1], known[:, -1 - per_day // 24 :][:, 0], known.mean(axis=1)])
            # Spikes would otherwise decide the fit.
            weighted = inputs / np.maximum(np.abs(inputs).max(axis=0), 1.0)
            ahead = scaled[:, origin : origin + reach]
            lit = (sizes * inverse)[origin : origin + reach]
            grams[: len(lit)] += (lit**2)[:, None, None] * (weighted @ inputs.T)
            moments[: len(lit)] += lit[:, None] * (weighted @ ahead).T
        weights = np.linalg.solve(grams + 3.0 * np.eye(3), moments[:, :, None])[:, :, 0]
        return cls(sizes, inverse, np.ascontiguousarray(weights.T, dtype=float), per_day)

    def correction(self, errors: Array, origin: int, steps: int) -> Array:
        """For `steps` from place `origin` on a path, given the `errors` that led up to it."""
        out = np.zeros(steps)
        errors = errors[-min(self.per_day, origin) :]
        if not len(errors) or not 0 < origin < len(self.sizes):
            return out
        known = errors * self.inverse_sizes[origin - len(errors) : origin]
        total = float(known.sum())
        if total != total:  # NaN: the latest measurements that did arrive stand in
            known = known[~np.isnan(known)]
            if not len(known) or np.isnan(errors[-1 - self.per_day // 12 :]).all():
                return out
            total = float(known.sum())
        sizes = self.sizes[origin : origin + min(steps, self.weights.shape[1])]
        inputs = np.array([known[-1], known[-1 - self.per_day // 24 :][0], total / len(known)])
        out[: len(sizes)] = sizes * (inputs @ self.weights)[: len(sizes)]
        return out
