"""`vppsim plan`."""

import typer

from vppsim.commands.options import Common, with_common
from vppsim.commands.terminal import print_table, where_results_are


@with_common
def plan(common: Common) -> None:
    """Solve the period once on forecasts or scenarios, without simulating it."""
    from vppsim import api

    scenario = common.load()
    planned = api.plan(scenario, out=common.folder(scenario, "plan"), overwrite=common.overwrite)
    summary = planned.summary
    print_table(
        f"{scenario.name}: one plan over {summary['scenarios']} scenario(s)",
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
            f"The first day's {scenario.settings.controller.bids} are in bid.csv. plan.csv is without them."
        )
    typer.echo(where_results_are(planned.folder))
