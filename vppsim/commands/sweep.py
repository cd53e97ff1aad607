"""`vppsim sweep`."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sim.basics.errors import InputError
from vppsim.commands.options import split_assignment, with_common
from vppsim.commands.study import (
    DIFFERENCE_HEADER,
    MOST_ROWS_SHOWN,
    BoundsOption,
    StudyCommon,
    figure,
    print_study,
    with_differences,
)

if TYPE_CHECKING:
    from vppsim.studies.record import Record


@with_common
def sweep(
    common: StudyCommon,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=V1,V2,...", help="A dotted key and its values. Repeatable."),
    ] = None,
    seeds: Annotated[
        int, typer.Option(metavar="N", help="Seeds for each setting, from the scenario's up.")
    ] = 1,
    separately: Annotated[
        bool, typer.Option("--separately", help="Vary one key at a time, not every combination.")
    ] = False,
    bounds: BoundsOption = False,
) -> None:
    """Vary keys of the scenario over a grid and over seeds, such as a forecast's error."""
    from vppsim.api import studies

    scenario = common.load()
    grid = _read_grid(vary or [])
    out = common.study_folder(scenario, "sweep", (common.assignments, vary, seeds, separately))
    study = partial(studies.sweep, vary=grid, seeds=seeds, separately=separately, bounds=bounds)
    common.conduct(study, scenario, out, partial(show, seeds))


def show(seeds: int, record: "Record") -> None:
    """Prints a sweep's ranking."""
    ranking = record["ranking"]
    header = ["Setting", "Mean profit" if seeds > 1 else "Profit", *DIFFERENCE_HEADER]
    rows = [
        (entry["name"], figure(entry["profit"]), *difference)
        for entry, difference in with_differences(ranking[:MOST_ROWS_SHOWN])
    ]
    is_cut = len(ranking) > MOST_ROWS_SHOWN
    print_study(record, header, rows, f"; the best {MOST_ROWS_SHOWN} of {len(ranking):,}" if is_cut else "")


def _read_grid(vary: list[str]) -> dict[str, list[Any]]:
    """By dotted key, the values that each `--vary KEY=V1,V2` lists."""
    from scenarios.document import parse_value
    from vppsim.studies.keys import split_list

    grid: dict[str, list[Any]] = {}
    for assignment in vary:
        key, text = split_assignment(assignment, "--vary")
        if key in grid:
            raise InputError(f"--vary has {key} twice. List all its values once, with commas between them.")
        if not text.strip():
            raise InputError(f"--vary has no values for {key}. Write it as {key}=V1,V2.")
        grid[key] = [parse_value(item) for item in split_list(text)]
    return grid
