"""The jobs and studies as users call them: each that writes a folder then draws its report."""

import gc
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import pandas as pd

from vppsim.folder import REPORT
from vppsim.folder.disk import locked, write_whole
from vppsim.jobs import backtesting, bidding, explaining, planning, running
from vppsim.studies import compare as comparing
from vppsim.studies import size as sizing
from vppsim.studies import sweep as sweeping
from vppsim.studies.table import StudyTable

P = ParamSpec("P")
T = TypeVar("T")


def draw_report(result: Any, out: str | Path) -> None:
    """The results are on disk by now, so a fault in drawing cannot cost them."""
    from vppsim.report.page import render
    from vppsim.report.pages import page_of

    gc.collect()  # the run's models, so that the page can use their memory
    with locked(folder := Path(out)):
        if not (folder / REPORT).exists():
            write_whole(folder / REPORT, render(page_of(result)))


def _reported(job: Callable[P, T]) -> Callable[P, T]:
    @wraps(job)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        result, out = job(*arguments, **keywords), keywords.get("out")
        if out is not None:
            draw_report(result, Path(out))  # type: ignore[arg-type]
        return cast(T, StudyTable.of(result)) if isinstance(result, pd.DataFrame) else result

    call.__module__ = __name__  # so that it can be pickled
    return call


run = _reported(running.run)
optimum = _reported(running.optimum)
plan = _reported(planning.plan)
bid = _reported(bidding.bid)
explain = _reported(explaining.explain)
compare = _reported(comparing.compare)
sweep = _reported(sweeping.sweep)
backtest = _reported(backtesting.backtest)
size = _reported(sizing.size)
