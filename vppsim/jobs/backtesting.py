"""Back-tests one series' forecast, gate by gate, with no plant."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from forecasts import scores
from scenarios.paths import paths_from_here
from sim.basics.arrays import Array
from sim.basics.errors import InputError, suggest
from sim.time.known import is_measured
from sim.time.series import Feed
from vppsim.folder import FORMAT
from vppsim.folder.disk import locked, write_json, write_whole
from vppsim.jobs.assembly import make_outlook
from vppsim.jobs.running import Progress, one_thread
from vppsim.scenario import Scenario, ScenarioLike, as_scenario, varied

TABLE, SCORES = "forecast.csv", "scores.json"
_SHARED_KEYS = ("regressors", "series", "holidays", "refit_days")


@dataclass(frozen=True)
class Backtest:
    """`table` has a row a step. `scores` has a row for `forecast` and, if asked for, one for `against`."""

    table: pd.DataFrame
    scores: pd.DataFrame
    summary: dict[str, Any]  # what scores.json holds


def backtest(
    scenario: ScenarioLike,
    series: str,
    against: str | Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Backtest:
    """Forecasts each delivery day at its gate and scores the result.

    `against` is a method, or a whole `[forecast]` entry, to compare with by the Diebold-Mariano test.
    """
    rivals = _rivals(as_scenario(scenario), series, paths_from_here(against, "method"))
    if out is not None and not overwrite and any(Path(out, name).exists() for name in (TABLE, SCORES)):
        raise InputError(f"{out} holds a back-test. Use --overwrite to replace it, or another --out.")
    inputs = rivals["forecast"].inputs
    calendar, truth = inputs.calendar, inputs.series[series]
    if calendar.lateness_s(truth.known) <= calendar.lateness_s("day_ahead"):
        raise InputError(
            f"series.{series} is known at the gate, so there is nothing to forecast. To score it as a "
            f'forecast, name the measured series, with method = "supplied" and series = "{series}".'
        )
    actual = truth.values[calendar.first_step :]
    last_week = scores.week_before(truth.values, calendar)[calendar.first_step :]
    with one_thread():
        made = {role: _replay(one, series, progress) for role, one in rivals.items()}
    rated = {role: _rate(one, actual, last_week) for role, one in made.items()}

    table = made["forecast"][["forecast", "p10", "p90"]].assign(last_week=last_week)
    table.insert(0, "actual", actual)
    summary: dict[str, Any] = {
        "format": FORMAT,
        "name": rivals["forecast"].name,
        "series": series,
        "start": calendar.start.isoformat(),
        "end": calendar.end.isoformat(),
        **_describe(rivals["forecast"], series, rated["forecast"]),
        "notes": [*inputs.notes, *_advice(rivals["forecast"], series)],
    }
    if "against" in made:
        table["against"] = made["against"]["forecast"]
        misses = table[["forecast", "against"]].sub(table["actual"], axis=0).abs()
        daily = misses.groupby(calendar.step_days[calendar.first_step :]).mean()
        test = scores.diebold_mariano(daily["forecast"].to_numpy(), daily["against"].to_numpy())
        summary["against"] = _describe(rivals["against"], series, rated["against"])
        summary["diebold_mariano"] = _finite(test._asdict())
    if out is not None:
        with locked(Path(out)):
            text = table.round(6).to_csv(date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n")
            write_whole(Path(out, TABLE), text)
            write_json(Path(out, SCORES), summary)
    return Backtest(table, pd.DataFrame.from_dict(rated, orient="index"), summary)


def _rivals(scenario: Scenario, series: str, against: str | Mapping[str, Any] | None) -> dict[str, Scenario]:
    settings = scenario.settings
    if series not in settings.series:
        raise InputError(f"There is no series '{series}'. {suggest(series, settings.series)}")
    entries = {name: one.model_dump(exclude_unset=True) for name, one in settings.forecast.items()}
    own = {"forecast": entries.get(series, {})}
    if isinstance(against, str):
        own["against"] = {k: v for k, v in own["forecast"].items() if k in _SHARED_KEYS} | {"method": against}
    elif against is not None:
        own["against"] = dict(against)
    # The `naive` and `perfect` controllers would replace the method that is being tested.
    controller = {"lookahead_hours": settings.controller.lookahead_hours}
    return {
        role: varied(scenario, {"forecast": entries | {series: entry}, "controller": controller})
        for role, entry in own.items()
    }


def _replay(scenario: Scenario, series: str, progress: Progress | None) -> pd.DataFrame:
    """By step of the delivery days: the forecast, its scenarios' interval and CRPS, and fallbacks."""
    inputs, outlook = scenario.inputs, make_outlook(scenario)
    calendar, actual = inputs.calendar, inputs.series[series].values
    feed, days = Feed(calendar, inputs.series), []
    for day in calendar.days:
        gate, (start, stop) = feed.at_gate(day), calendar.span(day)
        point = outlook.point(gate, series, start, stop)
        fell_back = np.zeros(stop - start)
        fell_back[0] = bool(outlook.notes(day))
        ensemble = outlook.ensemble(gate, [series], start, stop, None)
        values, probabilities = ensemble.values[series], ensemble.probabilities
        interval = scores.quantiles(values, probabilities, (0.1, 0.9))
        crps = scores.crps_by_step(actual[start:stop], values, probabilities)
        days.append(np.column_stack([point, *interval, crps, fell_back]))
        if progress:
            progress(len(days), len(calendar.days))
    times = calendar.times(calendar.first_step, calendar.steps)
    return pd.DataFrame(np.concatenate(days), times, ["forecast", "p10", "p90", "crps", "fell_back"])


def _rate(made: pd.DataFrame, actual: Array, last_week: Array) -> dict[str, float]:
    forecast = made["forecast"].to_numpy()
    return {
        **scores.point_scores(actual, forecast, last_week),
        "crps": float(made["crps"].mean()),
        "coverage_80": scores.coverage(actual, made["p10"].to_numpy(), made["p90"].to_numpy()),
        "fallback_days": int(made["fell_back"].sum()),
    }


def _describe(scenario: Scenario, series: str, rated: dict[str, float]) -> dict[str, Any]:
    settings = scenario.settings.forecast[series]
    return {"method": settings.method, "sees_future": settings.sees_future, **_finite(rated)}


def _advice(scenario: Scenario, series: str) -> list[str]:
    return [
        f"series.{name} is known only once measured, so its values for the delivery day are not used. "
        'If it is a published forecast, set known = "day_ahead".'
        for name in scenario.settings.forecast[series].inputs()
        if is_measured(scenario.inputs.series[name].known)
    ]


def _finite(numbers: Mapping[str, float]) -> dict[str, float | None]:
    return {key: value if isfinite(value) else None for key, value in numbers.items()}
