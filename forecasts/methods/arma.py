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


def _filter(above: Array, below: Array, values: Array) -> Array:
    from scipy.signal import lfilter

    out: Array = lfilter(above, below, values)
    return out
