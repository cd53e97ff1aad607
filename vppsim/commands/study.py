"""Options, steps and output that `compare`, `sweep` and `size` have in common."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vppsim.commands.options import Common
from vppsim.commands.terminal import print_table, progress_bar, say

if TYPE_CHECKING:
    import pandas as pd

    from vppsim.scenario import Scenario
    from vppsim.studies.record import Ranked, Record

BoundsOption = Annotated[bool, typer.Option(help="Run the optimum and the passive plant, for the shares.")]
JobsOption = Annotated[
    int | None, typer.Option("--jobs", metavar="N", help="Runs at a time. By default, one on each core.")
]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
]

DIFFERENCE_HEADER = ("Against first", "95% low", "95% high")
MOST_ROWS_SHOWN = 40
_MOST_FAILURES_SHOWN = 5


@dataclass(frozen=True)
class StudyCommon(Common):
    """What every study's command takes: the common options, and where to run."""

    jobs: JobsOption = None
    scheduler: SchedulerOption = None

    def study_folder(self, scenario: "Scenario", kind: str, arguments: object) -> Path:
        """`--out`, or else a folder named by a hash of the command, so that a repeat finds its runs."""
        command = repr((scenario.files.base_dir, scenario.origin, arguments))
        short_hash = hashlib.sha256(command.encode()).hexdigest()[:6]
        return self.folder(scenario, f"{kind}-{short_hash}", reuse=True)

    def conduct(
        self,
        study: Callable[..., "pd.DataFrame"],
        scenario: "Scenario",
        out: Path,
        show: Callable[["Record"], None],
    ) -> None:
        """Runs a study and prints its tables and conclusions. Exits with 1 if a row failed."""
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
        record = table.attrs["study"]
        show(record)
        for sentence in record["conclusion"]:
            say(sentence)
        for failure in record["failures"][:_MOST_FAILURES_SHOWN]:
            say(f"Failed: {failure['name']}: {failure['error']}", err=True)
        skipped = table.attrs["skipped"]
        if skipped:
            say(f"{skipped:,} of {record['runs']:,} runs were already finished, and were skipped.")
        say(f"Results are in {out}: results.csv and report.html.")
        if table["error"].notna().any():
            raise typer.Exit(1)


def figure(value: float | None, spec: str = ",.0f") -> str:
    """A table's cell for a number: empty for None, and never -0."""
    return "" if value is None else format(float(value), f"z{spec}")


def with_differences(ranking: Sequence["Ranked"]) -> Iterator[tuple["Ranked", list[str]]]:
    """Each entry of a ranking with its cells under `DIFFERENCE_HEADER`, which are empty for the first."""
    for place, entry in enumerate(ranking):
        difference = entry["difference"]
        cells = [figure(difference["value"]), figure(difference["low"]), figure(difference["high"])]
        yield entry, cells if place else ["", "", ""]


def print_study(
    record: "Record", header: Sequence[str], rows: Iterable[Sequence[str]], title_suffix: str = ""
) -> None:
    """Prints a study's main table, under its name, period and currency."""
    title = f"{record['title']}: {record['period']}, in {record['currency']}{title_suffix}"
    print_table(title, header, rows)
