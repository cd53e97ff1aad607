"""`vppsim explain`."""

from pathlib import Path
from typing import Annotated

import typer

from vppsim.commands.options import DayOption, OverwriteOption
from vppsim.commands.terminal import print_warnings, progress_bar, say, where_results_are


def explain(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a finished run.")],
    day: DayOption,
    market: Annotated[
        str, typer.Option(metavar="NAME", help="The auction whose decision to look into.")
    ] = "day_ahead",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. By default RUN-DATE, beside the run.")
    ] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Work one day of a run out again, and show why it went as it did."""
    from vppsim.api import runs
    from vppsim.jobs.requested_point import as_date
    from vppsim.report.explanation import conclusion

    out = out or Path(f"{run.resolve()}-{as_date(day)}")
    with progress_bar(f"Running up to {day}") as progress:
        explanation = runs.explain(run, day, market=market, out=out, overwrite=overwrite, progress=progress)
    for paragraph in conclusion(explanation):
        say(paragraph)
    print_warnings(explanation.summary["cautions"])
    model = (
        f" The model's objective was {explanation.summary['objective']:,.2f}." if explanation.model else ""
    )
    say(where_results_are(out) + model)
