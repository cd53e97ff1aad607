"""The jobs and studies as users call them: each that writes a folder then draws its report.

Each loads on first use, since a run should not wait for the studies' code.
"""

import gc
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from vppsim.folder import REPORT
from vppsim.folder.disk import locked, write_whole
from vppsim.studies.table import StudyTable

if TYPE_CHECKING:
    from vppsim.jobs.backtesting import backtest as backtest
    from vppsim.jobs.bidding import bid as bid
    from vppsim.jobs.explaining import explain as explain
    from vppsim.jobs.planning import plan as plan
    from vppsim.jobs.running import optimum as optimum
    from vppsim.jobs.running import run as run
    from vppsim.studies.compare import compare as compare
    from vppsim.studies.size import size as size
    from vppsim.studies.sweep import sweep as sweep
else:
    from vppsim.lazy import declared_homes

    _HOMES = declared_homes("api.py")

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
        return globals().setdefault(name, _reported(getattr(import_module(_HOMES[name]), name)))


def draw_report(result: Any, out: str | Path) -> None:
    """The results are on disk by now, so a fault in drawing cannot cost them."""
    from vppsim.report.page import render
    from vppsim.report.pages import page_of

    gc.collect()  # the run's models, so that the page can use their memory
    with locked(folder := Path(out), go_on=f"run `vppsim report {out}`"):
        if not (folder / REPORT).exists():
            write_whole(folder / REPORT, render(page_of(result)))


def _reported(job: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(job)
    def call(*arguments: Any, **keywords: Any) -> Any:
        result, out = job(*arguments, **keywords), keywords.get("out")
        if out is not None:
            draw_report(result, out)
        return StudyTable.of(result) if isinstance(result, pd.DataFrame) else result

    call.__module__ = __name__  # so that it can be pickled
    return call
