"""The page of any result."""

from typing import Any

import pandas as pd

from vppsim.jobs.backtesting import Backtest
from vppsim.jobs.bidding import Submission
from vppsim.jobs.explaining import Explanation
from vppsim.jobs.planning import Planned
from vppsim.report.backtest import backtest_page
from vppsim.report.bid import bid_page
from vppsim.report.explanation import explanation_page
from vppsim.report.page import Page
from vppsim.report.plan import plan_page
from vppsim.report.run import run_page
from vppsim.report.study import study_page
from vppsim.result import Run


def page_of(result: Any) -> Page:
    match result:
        case Run():
            return run_page(result)
        case Submission():
            return bid_page(result)
        case Explanation():
            return explanation_page(result)
        case Planned():
            return plan_page(result)
        case Backtest():
            return backtest_page(result.table, result.summary)
        case pd.DataFrame():
            return study_page(result.attrs["study"])
    raise TypeError(f"A {type(result).__name__} has no page.")
