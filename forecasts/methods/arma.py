"""ARMA models of forecast errors, fitted by statsmodels."""

import warnings
from dataclasses import dataclass

import numpy as np

from sim.basics.arrays import Array


@dataclass(frozen=True)
class Arma:
    """A zero-mean process, as its two lag polynomials."""

    ar: Array
    ma: Array

    @classmethod
    def fit(cls, values: Array, ar_order: int, ma_order: int) -> "Arma | None":
        """By Hannan-Rissanen, which needs no search. None unless it is stationary and invertible."""
        from statsmodels.tsa.arima.estimators.hannan_rissanen import hannan_rissanen

        try:
            with warnings.catch_warnings(action="ignore"):
                found, _ = hannan_rissanen(
                    values,
                    ar_order,
                    ma_order,
                    demean=False,
                    initial_ar_order=12 if ma_order else None,
                    unbiased=False,
                )
                if not (found.is_stationary and found.is_invertible):
                    return None
        except (ValueError, np.linalg.LinAlgError):
            return None
        return cls(np.r_[1.0, -found.ar_params], np.r_[1.0, found.ma_params])

    def shocks(self, values: Array) -> Array:
        """The innovations that gave `values`, along the last axis."""
        return _filter(self.ar, self.ma, values)

    def respond(self, shocks: Array) -> Array:
        """The values that these innovations give, along the last axis."""
        return _filter(self.ma, self.ar, shocks)

    def forecast(self, values: Array, steps: int) -> Array:
        """The expected next `steps` values, along the last axis."""
        calm = np.zeros((*values.shape[:-1], steps))
        return self.respond(np.concatenate([self.shocks(values), calm], axis=-1))[..., values.shape[-1] :]


@dataclass(frozen=True)
class ErrorModel:
    """An ARMA(1, 1) of a regression's hourly errors.

    The regression has already seen the latest values, so less of an error carries across a gate than
    within a day. `trust` is the share of the ARMA's forecast that came true across past gates.
    """

    arma: Arma
    trust: float
    limit: float  # spikes are cut here

    @classmethod
    def fit(cls, errors: Array) -> "ErrorModel | None":
        """From whole days of errors, each from its own gate, with zeros where there are none."""
        if (count := np.count_nonzero(errors)) < 7 * 24:
            return None
        limit = 3 * float(np.abs(errors).sum() / count)
        errors = errors.clip(-limit, limit)
        if (arma := Arma.fit(errors, 1, 1)) is None:
            return None
        days = errors.reshape(-1, 24)
        expected = arma.forecast(days[:-1], 24)
        # Few days can mislead, so half of the measured share is used.
        share = (expected * days[1:]).sum() / ((expected**2).sum() + 1e-300)
        return cls(arma, float(np.clip(share / 2, 0.1, 1)), limit)

    def forecast(self, errors: Array, hours: int) -> Array:
        return self.trust * self.arma.forecast(errors.clip(-self.limit, self.limit), hours)


def _filter(above: Array, below: Array, values: Array) -> Array:
    from scipy.signal import lfilter

    out: Array = lfilter(above, below, values)
    return out
