"""`vppsim forecast`."""

from typing import Annotated

import typer

from sim.basics.errors import InputError, suggest
from vppsim.commands.options import Common, with_common
from vppsim.commands.terminal import print_notes, print_table, progress_bar

_STYLES = {"coverage_80": ".1%", "calibration_error": ".1%", "fallback_days": ",d", "pinball": ",.4f"}


@with_common
def forecast(
    common: Common,
    series: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The series to forecast. By default the market price, or the only one with a method.",
        ),
    ] = None,
    against: Annotated[
        str | None,
        typer.Option(metavar="METHOD", help="Compare with another method, such as naive, or FILE.py:CLASS."),
    ] = None,
    quantiles: Annotated[
        int | None,
        typer.Option(metavar="COUNT", help="Write and score this many quantiles: 99 gives p1 to p99."),
    ] = None,
) -> None:
    """Back-test one series' forecast. No plant or market is needed."""
    from vppsim.api.jobs import backtest
    from vppsim.folder import REPORT
    from vppsim.jobs.backtesting import SCORES, TABLE
    from vppsim.report.backtest import SCORE_LABELS, verdict

    scenario = common.load()
    settings, entries = scenario.settings, list(scenario.settings.forecast)
    series = series or settings.market.price or (entries[0] if len(entries) == 1 else None)
    if not series:
        raise InputError(f"Name the series to forecast with --series. {suggest('', settings.series)}")
    out = common.folder(scenario, f"forecast-{series}")
    with progress_bar(f"{scenario.name}: {series}") as progress:
        summary = backtest(
            scenario,
            series,
            against or None,
            quantiles=quantiles,
            out=out,
            overwrite=common.overwrite,
            progress=progress,
        ).summary
    columns = [summary, summary["against"]] if against else [summary]
    print_table(
        f"{summary['name']}: {series}, {summary['start']} to {summary['end']}",
        ["Score", *(one["method"] for one in columns)],
        [
            [
                label,
                *(
                    "n/a" if one[key] is None else format(one[key], _STYLES.get(key, ",.3f"))
                    for one in columns
                ),
            ]
            for key, label in SCORE_LABELS.items()
            if key in summary
        ],
    )
    print_notes(summary["notes"])
    for one in columns:
        if one["sees_future"]:
            typer.echo(f"The {one['method']} forecast sees the future.")
    if against:
        typer.echo(verdict(summary))
    typer.echo(f"{TABLE}, {SCORES} and {REPORT} are in {out}.")
