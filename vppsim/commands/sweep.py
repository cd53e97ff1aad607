"""`vppsim sweep`."""

from typing import Annotated, Any

import typer

from sim.basics.errors import InputError
from vppsim.commands.shared import (
    OutOption,
    OverwriteOption,
    ScenarioArgument,
    SetOption,
    open_scenario,
    print_table,
    split_assignment,
)
from vppsim.commands.study import (
    MOST_ROWS_SHOWN,
    JobsOption,
    SchedulerOption,
    close,
    figure,
    running,
    study_folder,
)


def sweep(
    scenario: ScenarioArgument,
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
    bounds: Annotated[
        bool, typer.Option(help="Run the optimum and the passive plant, for the shares.")
    ] = False,
    assignments: SetOption = None,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Vary keys of the scenario over a grid and over seeds, such as a forecast's error."""
    from vppsim.api import sweep as run_sweep

    loaded, grid = open_scenario(scenario, assignments), _read_grid(vary or [])
    out = out or study_folder(loaded, "sweep", (assignments, vary, seeds, separately))
    with running(loaded, out) as progress:
        table = run_sweep(
            loaded,
            grid,
            seeds=seeds,
            separately=separately,
            bounds=bounds,
            out=out,
            jobs=jobs,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=progress,
        )
    record = table.attrs["study"]
    ranking = record["ranking"]
    cut = f"; the best {MOST_ROWS_SHOWN} of {len(ranking):,}" if len(ranking) > MOST_ROWS_SHOWN else ""
    print_table(
        f"{record['title']}: {record['period']}, in {record['currency']}{cut}",
        ["Setting", "Mean profit" if seeds > 1 else "Profit", "Against first", "95% low", "95% high"],
        [
            (
                one["name"],
                figure(one["profit"]),
                *(figure(n) if place else "" for n in one["difference"].values()),
            )
            for place, one in enumerate(ranking[:MOST_ROWS_SHOWN])
        ],
    )
    close(table, out)


def _read_grid(vary: list[str]) -> dict[str, list[Any]]:
    from scenarios.document import parse_value
    from vppsim.studies.keys import split_list

    grid: dict[str, list[Any]] = {}
    for key, text in (split_assignment(assignment, "--vary") for assignment in vary):
        if key in grid:
            raise InputError(f"--vary has {key} twice. List all its values once, with commas between them.")
        if not text.strip():
            raise InputError(f"--vary has no values for {key}. Write it as {key}=V1,V2.")
        grid[key] = [parse_value(item) for item in split_list(text)]
    return grid
