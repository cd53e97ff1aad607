"""Options and output that `compare`, `sweep` and `size` have in common."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vppsim.commands.shared import default_folder, progress_bar

if TYPE_CHECKING:
    import pandas as pd

    from vppsim.jobs.running import Progress
    from vppsim.scenario import Scenario

JobsOption = Annotated[
    int | None, typer.Option("--jobs", metavar="N", help="Runs at a time. By default, one on each core.")
]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
]

MOST_ROWS_SHOWN = 40
_MOST_FAILURES_SHOWN = 5


def study_folder(scenario: "Scenario", kind: str, arguments: object) -> Path:
    """The same command finds the same folder again, and another command gets another."""
    text = repr((scenario.files.base_dir, scenario.origin, arguments))
    return default_folder(
        scenario.name, f"{kind}-{hashlib.sha256(text.encode()).hexdigest()[:6]}", reuse=True
    )


@contextmanager
def running(scenario: "Scenario", out: Path) -> Iterator["Progress"]:
    try:
        with progress_bar(f"{scenario.name}: runs") as progress:
            yield progress
    except KeyboardInterrupt:
        typer.echo(f"Stopped. Repeat the command to go on; the finished runs are kept in {out}.", err=True)
        raise typer.Exit(130) from None


def figure(value: float | None, form: str = ",.0f") -> str:
    return "" if value is None else format(value + 0.0, f"z{form}")


def close(table: "pd.DataFrame", out: Path) -> None:
    """Prints the conclusions, and exits with 1 if a row failed."""
    record = table.attrs["study"]
    for sentence in record["conclusion"]:
        typer.echo(sentence)
    for failure in record["failures"][:_MOST_FAILURES_SHOWN]:
        typer.echo(f"Failed: {failure['name']}: {failure['error']}", err=True)
    if skipped := table.attrs["skipped"]:
        typer.echo(f"{skipped:,} of {record['runs']:,} runs were already finished, and were skipped.")
    typer.echo(f"Results are in {out}: results.csv and report.html.")
    if table["error"].notna().any():
        raise typer.Exit(1)
