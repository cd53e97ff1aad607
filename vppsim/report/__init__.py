"""`report.html`: one file that opens offline, with the conclusion first."""

from vppsim.report.run import run_report

__all__ = ["run_report"]
