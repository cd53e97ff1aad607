"""A seasonal ARIMA by conditional least squares, whose work grows with its lags and not with their cube."""

from dataclasses import dataclass

import numpy as np

from sim.basics.arrays import Array

MAX_ITERATIONS = 40
HOURS_PER_COEFFICIENT = 10


@dataclass(frozen=True)
class LeastSquaresArima:
    """A regression with ARIMA errors. Shocks before the first hour that all lags reach count as zero.

    Its parameters are the four lag polynomials, in a form that keeps them stable, then the regression's.
    """

    order: tuple[int, int, int]
    seasonal: tuple[int, int, int, int]

    def fit(self, past: Array, exog: Array | None) -> Array:
        from scipy.optimize import least_squares

        inputs = self._inputs(exog, len(past))
        start: Array = np.concatenate([np.zeros(sum(self._counts)), np.linalg.lstsq(inputs, past)[0]])
        if len(self._shocks(start, past, inputs)) < HOURS_PER_COEFFICIENT * len(start):
            raise ValueError(f"too little history for {len(start)} coefficients")
        if not start.size:
            return start
        found = least_squares(
            self._shocks, start, x_scale="jac", max_nfev=MAX_ITERATIONS, args=(past, inputs)
        )
        return np.asarray(found.x)

    def forecast(self, parameters: Array, past: Array, exog: Array | None, hours: int) -> Array:
        """`exog` covers the past and the hours to come."""
        from scipy.signal import lfilter, lfiltic

        inputs, (ar, ma, slopes) = self._inputs(exog, len(past) + hours), self._unpack(parameters)
        level, shocks = inputs @ slopes, self._shocks(parameters, past, inputs[: len(past)])
        state = lfiltic(ma, ar, (past - level[: len(past)])[::-1], shocks[::-1])
        return np.asarray(level[len(past) :] + lfilter(ma, ar, np.zeros(hours), zi=state)[0])

    @property
    def _counts(self) -> list[int]:
        return [self.order[0], self.seasonal[0], self.order[2], self.seasonal[2]]

    def _inputs(self, exog: Array | None, hours: int) -> Array:
        constant = np.ones((hours, 0 if self.order[1] or self.seasonal[1] else 1))
        return constant if exog is None else np.hstack([constant, exog])

    def _unpack(self, parameters: Array) -> tuple[Array, Array, Array]:
        """The autoregressive polynomial with its differences, the moving-average one, and the slopes."""
        ar, seasonal_ar, ma, seasonal_ma, slopes = np.split(parameters, np.cumsum(self._counts))
        period = max(self.seasonal[3], 1)
        left = np.convolve(_stable(ar, 1), _stable(seasonal_ar, period))
        for lag in [1] * self.order[1] + [period] * self.seasonal[1]:
            left = np.convolve(left, _polynomial(np.ones(1), lag))
        return left, np.convolve(_stable(ma, 1), _stable(seasonal_ma, period)), slopes

    def _shocks(self, parameters: Array, past: Array, inputs: Array) -> Array:
        from scipy.signal import lfilter

        ar, ma, slopes = self._unpack(parameters)
        if len(past) < len(ar):
            raise ValueError("the history is shorter than the lags")
        return np.asarray(lfilter([1.0], ma, np.convolve(past - inputs @ slopes, ar, "valid")))


def _polynomial(coefficients: Array, lag: int) -> Array:
    """1 − c₁·Bˡ − c₂·B²ˡ − …"""
    terms = np.zeros(len(coefficients) * lag + 1)
    terms[0], terms[lag::lag] = 1.0, -coefficients
    return terms


def _stable(free: Array, lag: int) -> Array:
    """Any numbers, read as partial autocorrelations, give a polynomial with no explosive root."""
    coefficients = np.empty(0)
    for partial in np.tanh(free):
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
    return _polynomial(coefficients, lag)
