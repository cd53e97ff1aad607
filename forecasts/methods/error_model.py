"""An ARMA(1, 1) of a regression's hourly errors.

It is small enough to write out, and importing statsmodels for it would take a sixth of a default run.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sim.basics.arrays import Array

_LONG_ORDER = 12  # of the autoregression that stands in for the shocks


@dataclass(frozen=True)
class ErrorModel:
    """error[t] = ar · error[t−1] + shock[t] + ma · shock[t−1].

    The regression has already seen the latest values, so less of an error carries across a gate than
    within a day. `trust` is the share of the ARMA's forecast that came true across past gates.
    """

    ar: float
    ma: float
    limit: float  # spikes are cut here
    trust: float = 1.0

    @classmethod
    def fit(cls, errors: Array) -> "ErrorModel | None":
        """From whole days of errors, each from its own gate, with zeros where there are none."""
        if (count := np.count_nonzero(errors)) < 7 * 24:
            return None
        limit = 3 * float(np.abs(errors).sum() / count)
        errors = errors.clip(-limit, limit)
        ar, ma = _hannan_rissanen(errors)
        if not (abs(ar) < 1 and abs(ma) < 1):
            return None
        days = errors.reshape(-1, 24)
        expected = cls(ar, ma, limit).forecast(days[:-1], 24)
        # Few days can mislead, so half of the measured share is used.
        share = (expected * days[1:]).sum() / ((expected**2).sum() + 1e-300)
        return cls(ar, ma, limit, float(np.clip(share / 2, 0.1, 1)))

    def forecast(self, errors: Array, hours: int) -> Array:
        """The `hours` that follow `errors`, along the last axis."""
        weights = _weights(self.ar, self.ma, errors.shape[-1], hours)
        return np.asarray(self.trust * (errors.clip(-self.limit, self.limit) @ weights))


@lru_cache(maxsize=64)
def _weights(ar: float, ma: float, known_hours: int, hours: int) -> Array:
    """Of each known error in each hour that follows."""
    return np.outer((ar + ma) * (-ma) ** np.arange(known_hours)[::-1], ar ** np.arange(hours))


def _hannan_rissanen(values: Array) -> tuple[float, float]:
    """Each value is regressed on the one before, and on the shock that a long autoregression finds in it."""
    centred, lags = values - values.mean(), np.arange(_LONG_ORDER + 1)
    covariances = np.array([centred[lag:] @ centred[: len(centred) - lag] for lag in lags])
    long = np.linalg.lstsq(covariances[np.abs(lags[1:, None] - lags[1:])], covariances[1:])[0]
    shocks, later = np.convolve(values, [1, *-long], "valid"), values[_LONG_ORDER:]
    ar, ma = np.linalg.lstsq(np.column_stack([later[:-1], shocks[:-1]]), later[1:])[0].tolist()
    return ar, ma
