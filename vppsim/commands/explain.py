"""`vppsim explain`."""

from pathlib import Path
from typing import Annotated

import typer

from vppsim.commands.shared import OverwriteOption, progress_bar


def explain(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a finished run.")],
    day: Annotated[str, typer.Option(metavar="DATE", help="The delivery day.")],
    market: Annotated[
        str, typer.Option(metavar="NAME", help="The auction whose decision to look into.")
    ] = "day_ahead",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. By default RUN-DATE, beside the run.")
    ] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Work one day of a run out again, and show why it went as it did."""
    from vppsim import api
    from vppsim.jobs.occasion import as_date
    from vppsim.report.explanation import conclusion

    out = out or Path(f"{run.resolve()}-{as_date(day)}")
    with progress_bar(f"Running up to {day}") as progress:
        made = api.explain(run, day, market=market, out=out, overwrite=overwrite, progress=progress)
    typer.echo(" ".join(conclusion(made)))
    for caution in made.summary["cautions"]:
        typer.echo(f"Warning: {caution}")
    model = f" The model's objective was {made.summary['objective']:,.2f}." if made.model else ""
    typer.echo(f"Results are in {out}; open report.html there.{model}")
