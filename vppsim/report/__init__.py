"""`report.html`: one file that opens offline, with the conclusion first."""

from vppsim.report.backtest import backtest_report
from vppsim.report.run import run_report
from vppsim.report.study import study_report

__all__ = ["backtest_report", "run_report", "study_report"]
