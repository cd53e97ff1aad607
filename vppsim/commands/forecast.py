"""`vppsim forecast`."""

from typing import Annotated, Any

import typer

from vppsim.commands.shared import (
    OutOption,
    OverwriteOption,
    ScenarioArgument,
    SetOption,
    default_folder,
    open_scenario,
    print_table,
    progress_bar,
)

_ROWS = {
    "mae": ("MAE", ",.3f"),
    "rmse": ("RMSE", ",.3f"),
    "bias": ("Bias (forecast less actual)", ",.3f"),
    "rmae": ("rMAE (against last week)", ".3f"),
    "crps": ("CRPS of the scenarios", ",.3f"),
    "coverage_80": ("Inside their 80% interval", ".1%"),
    "fallback_days": ("Days with a fallback", ",d"),
}


def forecast(
    scenario: ScenarioArgument,
    series: Annotated[
        str | None, typer.Option(metavar="NAME", help="The series to forecast. By default the market price.")
    ] = None,
    against: Annotated[
        str | None,
        typer.Option(metavar="METHOD", help="Compare with arima, naive, supplied, perfect or FILE.py:CLASS."),
    ] = None,
    assignments: SetOption = None,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Back-test one series' forecast. No plant is needed."""
    from vppsim.jobs.backtesting import SCORES, TABLE, backtest

    loaded = open_scenario(scenario, assignments)
    series = series or loaded.settings.market.price
    out = out or default_folder(loaded.name, f"forecast-{series}", reuse=overwrite)
    with progress_bar(f"{loaded.name}: {series}") as progress:
        summary = backtest(
            loaded, series, against or None, out=out, overwrite=overwrite, progress=progress
        ).summary
    columns = [summary, summary["against"]] if against else [summary]
    print_table(
        f"{summary['name']}: {series}, {summary['start']} to {summary['end']}",
        ["Score", *(one["method"] for one in columns)],
        [
            [label, *("n/a" if one[key] is None else format(one[key], style) for one in columns)]
            for key, (label, style) in _ROWS.items()
        ],
    )
    for note in summary["notes"][:8]:
        typer.echo(f"Note: {note}")
    for one in columns:
        if one["sees_future"]:
            typer.echo(f"The {one['method']} forecast sees the future.")
    if against:
        typer.echo(_verdict(summary))
    typer.echo(f"{TABLE} and {SCORES} are in {out}.")


def _verdict(summary: dict[str, Any]) -> str:
    test = summary["diebold_mariano"]
    if test["p_value"] is None:
        return "Diebold-Mariano: the daily errors are too few or too alike to test."
    better = summary["method"] if test["statistic"] < 0 else summary["against"]["method"]
    finding = f"{better} is more accurate" if test["p_value"] < 0.05 else "the difference is within noise"
    return f"Diebold-Mariano on daily MAE: {finding} (p = {test['p_value']:.2g})."
