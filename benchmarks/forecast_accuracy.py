"""Prints the figures of docs/forecasts.md from the real data in $VPPSIM_DATA.

python benchmarks/forecast_accuracy.py [benchmark] [sarimax] [techniques] [plant] [coverage]
"""

import os
import sys
import time
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from forecasts import scores
from forecasts.methods.regression import Scale
from sim.time.series import Feed
from vppsim.jobs.assembly import make_forecast_provider
from vppsim.jobs.backtesting import backtest
from vppsim.jobs.threads import one_thread
from vppsim.scenario import build_scenario, load_scenario

# The MAE of the LEAR ensemble's published forecasts (Lago, Marcjasz, De Schutter and Weron, 2021).
LEAR = {"NP": 1.738, "BE": 6.140, "DE": 3.609}
TEST_DAYS = 728
YEARS = ("es-2017", "dk1-2024")


def data_folder():
    if not (folder := os.environ.get("VPPSIM_DATA")):
        sys.exit("Set VPPSIM_DATA to the folder of real data.")
    return Path(folder)


def market(name):
    data = pd.read_csv(data_folder() / f"data/epf/{name}.csv", index_col=0, parse_dates=True).tz_localize(
        "UTC"
    )
    published = {f"x{n}": {"data": data.iloc[:, n], "known": "day_ahead"} for n in (1, 2)}
    return build_scenario(
        {
            "time": {"start": data.index[-TEST_DAYS * 24].date(), "end": data.index[-1].date()},
            "series": {"price": data.iloc[:, 0], **published},
            "market": {"price": "price"},
            "forecast": {"price": {"regressors": list(published)}},
        }
    )


def year(name):
    return load_scenario(data_folder() / f"acceptance/{name}.toml")


def row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def header(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def daily_mae(scenario, name, ask=None):
    """For each day, the MAE over each (view, start, stop) that `ask` yields; by default the delivery day."""
    inputs, provider = scenario.inputs, make_forecast_provider(scenario)
    feed, actual, losses = Feed(inputs.calendar, inputs.series), inputs.series[name].values, []
    for day in inputs.calendar.days[:-1]:
        misses = [
            np.abs(provider.point(view, name, start, stop) - actual[start:stop]).mean()
            for view, start, stop in (ask or delivery_day)(feed, inputs.calendar, day)
        ]
        losses.append(np.mean(misses))
    return np.array(losses)


def delivery_day(feed, calendar, day):
    yield feed.at_gate(day), *calendar.span(day)


def day_after(feed, calendar, day):
    start, stop = calendar.span(day + 1)
    yield feed.at(feed.at_gate(day).moment_s + 3600), start, min(stop, start + 24)


def next_three_hours(feed, calendar, day):
    for now in range(calendar.gate_step(day) + 1, calendar.gate_step(day + 1)):
        yield feed.at(calendar.start_s(now)), now, now + 3


def change(before, after):
    """In per cent of the MAE before, with a 95% interval that allows for autocorrelation."""
    share = 100 * (after.mean() / before.mean() - 1)
    statistic = scores.diebold_mariano(after, before).statistic
    return f"{share:+.1f}% ± {1.96 * abs(share / statistic) if statistic else 0:.1f}"


def benchmark():
    header("Market", "MAE", "LEAR's MAE", "rMAE", "80% interval covers", "CPU seconds")
    for name, lear in LEAR.items():
        began = time.process_time()
        found = backtest(market(name), "price").summary
        figures = f"{found['mae']:.3f}", f"{lear:.3f}", f"{found['rmae']:.3f}", f"{found['coverage_80']:.1%}"
        row(name, *figures, f"{time.process_time() - began:.0f}")


def sarimax():
    header("Market", "`arima`", "`sarimax`", "Change", "CPU seconds a year")
    for name, scenario in ({name: market(name) for name in LEAR} | {"dk1-2024": year("dk1-2024")}).items():
        default, began = daily_mae(scenario, "price"), time.process_time()
        found = daily_mae(scenario.with_values({"forecast.price.method": "sarimax"}), "price")
        seconds = (time.process_time() - began) * 365 / len(found)
        row(name, f"{default.mean():.3f}", f"{found.mean():.3f}", change(default, found), f"{seconds:.1f}")


def techniques():
    scale = Scale.of
    variants = {
        "`naive` instead": ({"method": "naive"}, nullcontext()),
        "No regressors": ({"regressors": []}, nullcontext()),
        "No asinh": ({}, patch.object(Scale, "of", lambda values, width, squash=False: scale(values, width))),
        "No discount on outliers": ({}, patch("forecasts.methods.regression._discount_outliers")),
        "No fit to the last six weeks": ({}, patch("forecasts.methods.regression.SHORT_RIDGE", 1e12)),
        "No holidays": ({"holidays": "none"}, nullcontext()),
        "No ARMA errors": ({}, patch("forecasts.methods.error_model.ErrorModel.fit", return_value=None)),
        "Refit every 28 days": ({"refit_days": 28}, nullcontext()),
        "Refit every day": ({"refit_days": 1}, nullcontext()),
    }
    markets = [market(name) for name in LEAR]
    default = [daily_mae(one, "price") for one in markets]
    header("Change", *LEAR)
    for label, (settings, patched) in variants.items():
        values = {f"forecast.price.{key}": value for key, value in settings.items()}
        with patched:
            varied = [daily_mae(one.with_values(values), "price") for one in markets]
        row(label, *map(change, default, varied))


def plant():
    header("Year", "Series", "Technique", "MAE without", "MAE with", "Change")

    def compare(name, series, label, without, having):
        row(name, series, label, f"{without.mean():.3f}", f"{having.mean():.3f}", change(without, having))

    no_nowcast = patch("forecasts.methods.nowcast.Nowcast.learn", return_value=None)
    for name in YEARS:
        scenario = year(name)
        for series in ("price", "wind", "solar"):
            default = daily_mae(scenario, series)
            if series in scenario.settings.forecast and scenario.settings.forecast[series].series:
                plain = scenario.with_values({f"forecast.{series}.correct": False})
                compare(name, series, "Correcting `supplied`", daily_mae(plain, series), default)
            else:
                naive = scenario.with_values({f"forecast.{series}.method": "naive"})
                compare(name, series, "`arima` over `naive`", daily_mae(naive, series), default)
            ask, label = (day_after, "day after") if series == "price" else (next_three_hours, "next 3 h")
            with no_nowcast:
                stale = daily_mae(scenario, series, ask)
            compare(name, series, f"Nowcast, {label}", stale, daily_mae(scenario, series, ask))

    file = str(data_folder() / "data/dk1_prices_15min_2025_2026.csv")
    quarters = build_scenario(
        {
            "time": {
                "start": "2025-10-01",
                "end": "2026-01-31",
                "timezone": "Europe/Copenhagen",
                "step_minutes": 15,
            },
            "series": {"price": {"file": file, "column": "price"}},
            "market": {"price": "price"},
        }
    )
    with patch("forecasts.methods.within_hour._shape", return_value=0.0):
        flat = daily_mae(quarters, "price")
    compare("dk1, 2025-10 to 2026-01", "price", "Quarter-hour shape", flat, daily_mae(quarters, "price"))


def joint_coverage(scenario, names):
    """Of ten scenarios for all series together over the whole window, as a controller gets them."""
    inputs, provider = scenario.inputs, make_forecast_provider(scenario)
    calendar, shares = inputs.calendar, []
    feed = Feed(calendar, inputs.series)
    for day in calendar.days:
        start, stop = calendar.span(day)
        made = provider.ensemble(feed.at_gate(day), names, start, min(stop + 24, calendar.steps), 10)
        shares.append(
            [
                scores.coverage(
                    inputs.series[name].values[start:stop],
                    *scores.quantiles(made.values[name][:, : stop - start], made.probabilities, (0.1, 0.9)),
                )
                for name in names
            ]
        )
    return np.mean(shares, axis=0)


def coverage():
    names = ["price", "wind", "solar"]
    header("Year", "From", *names)
    for name in YEARS:
        scenario = year(name)
        shares = {"Quantiles": [backtest(scenario, one).summary["coverage_80"] for one in names]}
        shares["Ten joint scenarios"] = joint_coverage(scenario, names)
        simulated = scenario.with_values({"uncertainty.sets": [{"source": "arima"}]})
        shares["The same, source `arima`"] = joint_coverage(simulated, names)
        for label, found in shares.items():
            row(name, label, *(f"{one:.1%}" for one in found))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (benchmark, sarimax, techniques, plant, coverage)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"Unknown part '{min(unknown)}'. Choose from: {', '.join(parts)}.")
    with one_thread():
        for part in sys.argv[1:] or parts:
            parts[part]()
