"""Keeps numerical libraries to one thread.

Small matrices are faster so, and their sums then round alike whatever the number of cores.
"""

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

from threadpoolctl import ThreadpoolController

from sim.basics.arrays import Array
from sim.time.forecasting import Ensemble, Forecasts
from sim.time.series import View


class ThreadLimit:
    """Finds the libraries once, which is slow, so that they can be limited often."""

    def __init__(self) -> None:
        if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
            import scipy.linalg  # noqa: F401  (its own BLAS must be loaded before it can be limited)
        self._libraries = ThreadpoolController()

    def one_thread(self) -> AbstractContextManager[object]:
        """Returns a context within which they use one thread."""
        limiter: AbstractContextManager[object] = self._libraries.limit(limits=1)
        return limiter


def one_thread() -> AbstractContextManager[object]:
    """Returns a context within which numerical libraries use one thread."""
    return ThreadLimit().one_thread()


class OneThreadForecasts(Forecasts):
    """Makes a provider's forecasts on one thread, for a caller whose own code is not to be limited."""

    def __init__(self, forecasts: Forecasts, limit: ThreadLimit) -> None:
        self._forecasts = forecasts
        self._limit = limit

    def point(self, view: View, name: str, start: int, stop: int) -> Array:
        with self._limit.one_thread():
            return self._forecasts.point(view, name, start, stop)

    def ensemble(
        self, view: View, names: Sequence[str], start: int, stop: int, count: int | None
    ) -> Ensemble:
        with self._limit.one_thread():
            return self._forecasts.ensemble(view, names, start, stop, count)

    def quantiles(self, view: View, name: str, start: int, stop: int, levels: Array) -> Array:
        with self._limit.one_thread():
            return self._forecasts.quantiles(view, name, start, stop, levels)

    def paths(self, view: View, name: str, start: int, stop: int) -> Array:
        with self._limit.one_thread():
            return self._forecasts.paths(view, name, start, stop)

    def gate_forecasts(self, view: View, name: str, start: int, stop: int) -> Array:
        with self._limit.one_thread():
            return self._forecasts.gate_forecasts(view, name, start, stop)

    def past_errors(self, view: View, name: str, start: int, stop: int) -> Array:
        with self._limit.one_thread():
            return self._forecasts.past_errors(view, name, start, stop)

    def is_exact(self, view: View, name: str) -> bool:
        return self._forecasts.is_exact(view, name)

    def notes(self, day: int) -> list[dict[str, Any]]:
        return self._forecasts.notes(day)
