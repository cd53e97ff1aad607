"""Options, steps and output that `compare`, `sweep` and `size` have in common."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vppsim.commands.options import Common
from vppsim.commands.terminal import print_table, progress_bar

if TYPE_CHECKING:
    import pandas as pd

    from vppsim.scenario import Scenario
    from vppsim.studies.record import Ranked, Record

BoundsOption = Annotated[bool, typer.Option(help="Run the optimum and the passive plant, for the shares.")]

GAP_HEADER = ("Against first", "95% low", "95% high")
MOST_ROWS_SHOWN = 40
_MOST_FAILURES_SHOWN = 5


@dataclass(frozen=True)
class StudyCommon(Common):
    jobs: Annotated[
        int | None, typer.Option("--jobs", metavar="N", help="Runs at a time. By default, one on each core.")
    ] = None
    scheduler: Annotated[
        str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None

    def study_folder(self, scenario: "Scenario", kind: str, arguments: object) -> Path:
        """The same command finds the same folder again, and another command gets another."""
        text = repr((scenario.files.base_dir, scenario.origin, arguments))
        return self.folder(scenario, f"{kind}-{hashlib.sha256(text.encode()).hexdigest()[:6]}", reuse=True)

    def conduct(
        self,
        study: Callable[..., "pd.DataFrame"],
        scenario: "Scenario",
        out: Path,
        show: Callable[["Record"], None],
    ) -> None:
        """Runs it and prints its tables and conclusions. Exits with 1 if a row failed."""
        if_stopped = f"Repeat the command to go on; the finished runs are kept in {out}."
        with progress_bar(f"{scenario.name}: runs", if_stopped) as progress:
            table = study(
                scenario,
                out=out,
                jobs=self.jobs,
                scheduler=self.scheduler,
                overwrite=self.overwrite,
                progress=progress,
            )
        show(record := table.attrs["study"])
        for sentence in record["conclusion"]:
            typer.echo(sentence)
        for failure in record["failures"][:_MOST_FAILURES_SHOWN]:
            typer.echo(f"Failed: {failure['name']}: {failure['error']}", err=True)
        if skipped := table.attrs["skipped"]:
            typer.echo(f"{skipped:,} of {record['runs']:,} runs were already finished, and were skipped.")
        typer.echo(f"Results are in {out}: results.csv and report.html.")
        if table["error"].notna().any():
            raise typer.Exit(1)


def figure(value: float | None, form: str = ",.0f") -> str:
    return "" if value is None else format(value + 0.0, f"z{form}")


def with_gaps(ranking: Sequence["Ranked"]) -> Iterator[tuple["Ranked", list[str]]]:
    """Each with its cells under `GAP_HEADER`."""
    for place, one in enumerate(ranking):
        yield one, [figure(one["difference"][key]) if place else "" for key in ("value", "low", "high")]


def print_study(
    record: "Record", header: Sequence[str], rows: Iterable[Sequence[str]], cut: str = ""
) -> None:
    print_table(f"{record['title']}: {record['period']}, in {record['currency']}{cut}", header, rows)
