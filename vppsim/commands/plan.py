"""`vppsim plan`."""

from vppsim.commands.options import Common, with_common
from vppsim.commands.terminal import print_table, print_warnings, say, where_results_are


@with_common
def plan(common: Common) -> None:
    """Solve the period once on forecasts or scenarios, without simulating it."""
    from vppsim.api import jobs
    from vppsim.report.plan import cautions

    scenario = common.load()
    planned = jobs.plan(scenario, out=common.folder(scenario, "plan"), overwrite=common.overwrite)
    summary = planned.summary
    print_table(
        f"{scenario.name}: one plan over {summary['scenarios']} scenario(s)",
        ["", summary["currency"]],
        [
            ("expected profit", f"{summary['expected_profit']:,.2f}"),
            (f"CVaR at {summary['alpha']}", f"{summary['cvar']:,.2f}"),
        ],
    )
    print_warnings(cautions(planned))
    if planned.bid is not None:
        say(f"The first day's {scenario.settings.controller.bids} are in bid.csv. plan.csv is without them.")
    say(where_results_are(planned.folder))
