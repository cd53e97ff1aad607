"""The public calls that make, open and explain a run."""

from datetime import date
from pathlib import Path
from typing import Any

from vppsim import result
from vppsim.api.drawing import Drawable, public_result, with_report
from vppsim.jobs import explaining, running


class Explanation(explaining.Explanation, Drawable):
    """One day of a run beside the same day with perfect forecasts, which `plot()` draws."""


class Run(result.Run, Drawable):
    """A finished run: its summary, ledger and events. `plot()` draws it, and `explain()` looks into a day."""

    def explain(self, day: str | date, **options: Any) -> Explanation:
        """Works one of the run's days out again, and sets it beside the same day with perfect forecasts.

        Args:
            day: The delivery day, as a date or as "YYYY-MM-DD".
            **options: The keyword arguments of `vppsim.explain`, such as `market` and `out`.

        Returns:
            What `vppsim.explain` returns: the day's decision, its model and its cash lines.
        """
        return explain(self, day, **options)


run = with_report(running.run, Run)
optimum = with_report(running.optimum, Run)
explain = with_report(explaining.explain, Explanation)


def open_run(folder: str | Path) -> Run:
    """Reads a finished run folder. Nothing in it is executed or unpickled.

    Args:
        folder: The folder that `run` or `optimum` wrote as `out`.

    Returns:
        The run, with its summary, ledger and events.

    Raises:
        InputError: The folder holds no run, an unfinished one, or damaged files.
    """
    return public_result(Run, result.open_run(folder))
