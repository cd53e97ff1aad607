"""`report.html`."""

from vppsim.result import Run


def run_report(run: Run) -> str | None:
    return None
