"""`vppsim compare`."""

from typing import Annotated

import typer

from vppsim.commands.shared import (
    OutOption,
    OverwriteOption,
    ScenarioArgument,
    SetOption,
    open_scenario,
    print_table,
)
from vppsim.commands.study import JobsOption, SchedulerOption, close, figure, running, study_folder


def compare(
    scenario: ScenarioArgument,
    controllers: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B,...",
            help="Kinds, FILE.py:CLASS, the scenario's variants, or NAME=KIND\\[KEY=VALUE,...]. "
            "By default the variants, or else every kind.",
        ),
    ] = None,
    split: Annotated[
        str,
        typer.Option(
            metavar="A,B,...", help="Whose shortfall to split, at three more runs each; all or none."
        ),
    ] = "all",
    bounds: Annotated[
        bool, typer.Option(help="Run the optimum and the passive plant, for the shares.")
    ] = True,
    assignments: SetOption = None,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Find which controller earns more, and whether the difference is beyond noise."""
    from vppsim.api import draw_report
    from vppsim.studies.compare import compare_cases
    from vppsim.studies.contenders import read_contenders
    from vppsim.studies.study import Options

    loaded = open_scenario(scenario, assignments)
    cases = read_contenders(loaded, ",".join(controllers) if controllers else None)
    out = out or study_folder(loaded, "compare", (assignments, controllers))
    with running(loaded, out) as progress:
        table = compare_cases(
            loaded, cases, split, bounds, Options(out, jobs, scheduler, overwrite, progress)
        )
    draw_report(table, out)
    record = table.attrs["study"]
    print_table(
        f"{record['title']}: {record['period']}, in {record['currency']}",
        ["Controller", "Profit", "Of optimum", "Of flexibility", "Against first", "95% low", "95% high"],
        [
            (
                one["name"],
                figure(one["profit"]),
                figure(one["measures"]["share_of_optimum"], ".1%"),
                figure(one["measures"]["share_of_flexibility"], ".1%"),
                *(figure(number) if place else "" for number in one["difference"].values()),
            )
            for place, one in enumerate(record["ranking"])
        ],
    )
    if record["shortfall"]:
        print_table(
            "Shortfall from the optimum",
            [
                "Controller",
                "Total",
                *(part["label"].capitalize() for part in record["shortfall"][0]["parts"]),
            ],
            [
                (one["controller"], figure(one["total"]), *(figure(part["amount"]) for part in one["parts"]))
                for one in record["shortfall"]
            ],
        )
    close(table, out)
