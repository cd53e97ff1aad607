"""`report.html`: one file that opens offline, with the conclusion first."""

from vppsim.report.run import run_report
from vppsim.report.study import study_report

__all__ = ["run_report", "study_report"]
