"""ARMA models of forecast errors, fitted by statsmodels."""

import warnings
from dataclasses import dataclass

import numpy as np

from sim.basics.arrays import Array

LONG_AR_ORDER = 12  # of the autoregression whose residuals stand for the shocks in the first stage


@dataclass(frozen=True)
class Arma:
    """A zero-mean ARMA process, as its autoregressive and its moving-average lag polynomial."""

    ar: Array
    ma: Array

    @classmethod
    def fit(cls, values: Array, ar_order: int, ma_order: int) -> "Arma | None":
        """Fits the process to `values` by Hannan-Rissanen, which needs no search.

        Returns None if the fit fails, or is not stationary and invertible.
        """
        from statsmodels.tsa.arima.estimators.hannan_rissanen import hannan_rissanen

        try:
            with warnings.catch_warnings(action="ignore"):
                found, _ = hannan_rissanen(
                    values,
                    ar_order,
                    ma_order,
                    demean=False,
                    initial_ar_order=LONG_AR_ORDER if ma_order else None,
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


def _filter(numerator: Array, denominator: Array, values: Array) -> Array:
    from scipy.signal import lfilter

    out: Array = lfilter(numerator, denominator, values)
    return out
