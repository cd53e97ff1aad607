"""Draws the report of a finished folder again."""

from pathlib import Path

import pandas as pd

from sim.basics.errors import InputError
from vppsim.folder import INPUTS, REPORT, SUMMARY
from vppsim.folder.disk import read_json, write_whole
from vppsim.jobs.backtesting import SCORES, TABLE
from vppsim.report.backtest import backtest_page
from vppsim.report.page import Page, render
from vppsim.report.run import run_page
from vppsim.report.study import study_page
from vppsim.result import open_run
from vppsim.studies.record import FORMAT
from vppsim.studies.store import RECORD


def redraw(folder: Path, out: Path | None = None) -> Path:
    """Writes `out`, by default the folder's own report.html, and returns its path."""
    if folder.is_file():
        folder = folder.parent
    try:
        page = render(_stored_page(folder))
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"The files in {folder} are not as vppsim wrote them ({type(error).__name__}: {error}). "
            "Restore them, or run it again."
        ) from error
    out = folder / REPORT if out is None else out if out.suffix in (".html", ".htm") else out / REPORT
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        write_whole(out, page)
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}. Choose another --out.") from None
    return out


def _stored_page(folder: Path) -> Page:
    if (folder / RECORD).is_file():
        study = read_json(folder / RECORD)
        if study.get("format") not in range(1, FORMAT + 1):
            raise InputError(
                f"{folder} has format {study.get('format')}, and this vppsim reads up to {FORMAT}. "
                "Upgrade vppsim."
            )
        return study_page(study)
    if not any((folder / name).is_file() for name in (SUMMARY, INPUTS)):
        if all((folder / name).is_file() for name in (TABLE, SCORES)):
            table = pd.read_csv(folder / TABLE, index_col="time", parse_dates=True)
            return backtest_page(table, read_json(folder / SCORES))
        raise InputError(
            f"{folder} holds no finished run or study: it has neither {SUMMARY} nor {RECORD}. Check the path."
        )
    return run_page(open_run(folder))
