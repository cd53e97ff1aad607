"""`vppsim plan`."""

import typer

from vppsim.commands.shared import (
    OutOption,
    OverwriteOption,
    ScenarioArgument,
    SetOption,
    default_folder,
    open_scenario,
    print_table,
)


def plan(
    scenario: ScenarioArgument,
    assignments: SetOption = None,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Solve the period once on forecasts or scenarios, without simulating it."""
    from vppsim import api

    loaded = open_scenario(scenario, assignments)
    out = out or default_folder(loaded.name, "plan", reuse=overwrite)
    planned = api.plan(loaded, out=out, overwrite=overwrite)
    summary = planned.summary
    print_table(
        f"{loaded.name}: one plan over {summary['scenarios']} scenario(s)",
        ["", summary["currency"]],
        [
            ("expected profit", f"{summary['expected_profit']:,.2f}"),
            (f"CVaR at {summary['alpha']}", f"{summary['cvar']:,.2f}"),
        ],
    )
    if summary["stopped_at_limit"]:
        typer.echo("The search stopped at solver.node_limit, so a better plan may exist.")
    if planned.bid is not None:
        typer.echo(
            f"The first day's {loaded.settings.controller.bids} are in bid.csv. plan.csv is without them."
        )
    typer.echo(f"Results are in {out}; open report.html there.")
