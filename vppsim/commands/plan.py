"""`vppsim plan`."""

import typer

from sim.basics.errors import InputError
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
    from vppsim.folder.disk import locked, write_json, write_whole
    from vppsim.jobs import planning
    from vppsim.text import as_text

    loaded = open_scenario(scenario, assignments)
    out = out or default_folder(loaded.name, "plan", reuse=overwrite)
    if not overwrite and any((out / name).exists() for name in ("plan.csv", "scenarios.csv", "plan.json")):
        raise InputError(f"{out} holds a plan. Use --overwrite to replace it, or another --out.")
    planned = planning.plan(loaded)
    summary = planned.summary
    with locked(out):
        write_whole(
            out / "plan.csv",
            planned.schedule.rename(columns=as_text).to_csv(
                date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n"
            ),
        )
        write_whole(out / "scenarios.csv", planned.scenarios.to_csv(lineterminator="\n"))
        write_json(out / "plan.json", summary)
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
    typer.echo(f"Results are in {out}.")
