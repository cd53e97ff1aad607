"""The jobs and studies as users call them: each that writes a folder then draws its report."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from vppsim.folder import REPORT
from vppsim.folder.disk import locked, write_whole
from vppsim.jobs import backtesting, running
from vppsim.result import Run
from vppsim.studies import compare as comparing
from vppsim.studies import size as sizing
from vppsim.studies import sweep as sweeping

P = ParamSpec("P")
T = TypeVar("T")


def draw_report(result: Any, out: str | Path) -> None:
    """The results are on disk by now, so a fault in drawing cannot cost them."""
    from vppsim import report

    with locked(folder := Path(out)):
        if not (folder / REPORT).exists():
            if isinstance(result, backtesting.Backtest):
                page = report.backtest_report(result.table, result.summary)
            elif isinstance(result, Run):
                page = report.run_report(result)
            else:
                page = report.study_report(result.attrs["study"])
            write_whole(folder / REPORT, page)


def _reported(job: Callable[P, T]) -> Callable[P, T]:
    @wraps(job)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        result, out = job(*arguments, **keywords), keywords.get("out")
        if out is not None:
            draw_report(result, Path(out))  # type: ignore[arg-type]
        return result

    call.__module__ = __name__  # so that it can be pickled
    return call


run = _reported(running.run)
optimum = _reported(running.optimum)
compare = _reported(comparing.compare)
sweep = _reported(sweeping.sweep)
backtest = _reported(backtesting.backtest)
size = _reported(sizing.size)
