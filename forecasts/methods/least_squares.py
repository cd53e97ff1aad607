"""A seasonal ARIMA by conditional least squares, whose work grows with its lags and not with their cube."""

from dataclasses import dataclass

import numpy as np

from sim.basics.arrays import Array

MAX_ITERATIONS = 40
HOURS_PER_COEFFICIENT = 10  # the least history for a fit


@dataclass(frozen=True)
class LeastSquaresArima:
    """A regression with ARIMA errors. Shocks before the first hour that all lags reach count as zero.

    Its parameters are the four lag polynomials, in a form that keeps them stable, then the regression's.
    """

    order: tuple[int, int, int]  # p, d, q
    seasonal: tuple[int, int, int, int]  # P, D, Q, period

    def fit(self, past: Array, exog: Array | None) -> Array:
        """The parameters that minimize the squared shocks in `past`. `exog` has a column a regressor."""
        from scipy.optimize import least_squares

        inputs = self._inputs(exog, len(past))
        slopes = np.linalg.lstsq(inputs, past)[0]
        guess: Array = np.concatenate([np.zeros(sum(self._polynomial_orders)), slopes])
        if len(self._shocks(guess, past, inputs)) < HOURS_PER_COEFFICIENT * len(guess):
            raise ValueError(f"too little history for {len(guess)} coefficients")
        if not guess.size:
            return guess
        found = least_squares(
            self._shocks, guess, x_scale="jac", max_nfev=MAX_ITERATIONS, args=(past, inputs)
        )
        return np.asarray(found.x)

    def forecast(self, parameters: Array, past: Array, exog: Array | None, hours: int) -> Array:
        """The `hours` that follow `past`. `exog` covers the past and those hours."""
        from scipy.signal import lfilter, lfiltic

        inputs = self._inputs(exog, len(past) + hours)
        ar, ma, slopes = self._unpack(parameters)
        level = inputs @ slopes
        shocks = self._shocks(parameters, past, inputs[: len(past)])
        past_errors = past - level[: len(past)]
        state = lfiltic(ma, ar, past_errors[::-1], shocks[::-1])
        future_errors, _ = lfilter(ma, ar, np.zeros(hours), zi=state)
        return np.asarray(level[len(past) :] + future_errors)

    @property
    def _polynomial_orders(self) -> list[int]:
        p, _, q = self.order
        seasonal_p, _, seasonal_q, _ = self.seasonal
        return [p, seasonal_p, q, seasonal_q]

    @property
    def _difference_lags(self) -> list[int]:
        """The lag in hours of each difference that is taken."""
        _, d, _ = self.order
        _, seasonal_d, _, _ = self.seasonal
        return [1] * d + [self._period] * seasonal_d

    @property
    def _period(self) -> int:
        return max(self.seasonal[-1], 1)

    def _inputs(self, exog: Array | None, hours: int) -> Array:
        """The regressors, after a constant unless a difference would remove it."""
        constant = np.ones((hours, 0 if self._difference_lags else 1))
        return constant if exog is None else np.hstack([constant, exog])

    def _unpack(self, parameters: Array) -> tuple[Array, Array, Array]:
        """The autoregressive polynomial with its differences, the moving-average one, and the slopes."""
        ar, seasonal_ar, ma, seasonal_ma, slopes = np.split(parameters, np.cumsum(self._polynomial_orders))
        whole_ar = np.convolve(_stable(ar, 1), _stable(seasonal_ar, self._period))
        for lag in self._difference_lags:
            whole_ar = np.convolve(whole_ar, _polynomial(np.ones(1), lag))
        whole_ma = np.convolve(_stable(ma, 1), _stable(seasonal_ma, self._period))
        return whole_ar, whole_ma, slopes

    def _shocks(self, parameters: Array, past: Array, inputs: Array) -> Array:
        from scipy.signal import lfilter

        ar, ma, slopes = self._unpack(parameters)
        if len(past) < len(ar):
            raise ValueError("the history is shorter than the lags")
        errors = past - inputs @ slopes
        return np.asarray(lfilter([1.0], ma, np.convolve(errors, ar, "valid")))


def _polynomial(coefficients: Array, lag: int) -> Array:
    """The terms of the lag polynomial 1 − c₁·Bˡ − c₂·B²ˡ − …"""
    terms = np.zeros(len(coefficients) * lag + 1)
    terms[0] = 1.0
    terms[lag::lag] = -coefficients
    return terms


def _stable(free: Array, lag: int) -> Array:
    """Any numbers, read as partial autocorrelations, give a polynomial with no explosive root."""
    coefficients = np.empty(0)
    for partial in np.tanh(free):
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
    return _polynomial(coefficients, lag)
