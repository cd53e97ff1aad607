"""`vppsim report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="The folder of a finished run, study or back-test.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="PATH", help="An .html file or a folder to write to. By default FOLDER."
        ),
    ] = None,
) -> None:
    """Draw the report.html of a run, a study or a back-test again."""
    from vppsim.report.redraw import redraw

    typer.echo(f"Wrote {redraw(folder, out)}")
