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
from sim.time.forecasting import Forecaster
from sim.time.known import is_measured
from sim.time.series import Feed
from vppsim.folder import FORMAT, REPORT
from vppsim.folder.results import Results
from vppsim.jobs.assembly import make_forecast_provider
from vppsim.jobs.simulation import Progress
from vppsim.jobs.threads import one_thread
from vppsim.scenario import Scenario, ScenarioLike, as_scenario, untraded

TABLE, SCORES = "forecast.csv", "scores.json"
_SHARED_KEYS = ("regressors", "series", "holidays", "refit_days", "quantiles", "correct")
MAX_QUANTILES = 999
_INTERVAL = np.array([0.1, 0.9])


@dataclass(frozen=True)
class Backtest:
    """`table` has a row a step. `scores` has a row for `forecast` and, if asked for, one for `against`."""

    table: pd.DataFrame
    scores: pd.DataFrame
    summary: dict[str, Any]  # what scores.json holds


@dataclass(frozen=True)
class _Replay:
    """By step of the delivery days."""

    forecast: Array
    quantiles: Array  # a row for each level
    crps: Array
    fallback_days: int


def backtest(
    scenario: ScenarioLike,
    series: str,
    against: str | Mapping[str, Any] | Forecaster | None = None,
    *,
    quantiles: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Backtest:
    """Forecasts each delivery day at its gate and scores the result.

    `against` is a method, an object or a `[forecast]` entry, to compare with by the Diebold-Mariano test.
    `quantiles` is how many evenly spaced ones to give and score: 99 gives `p1` to `p99`.
    """
    levels = _levels(quantiles)
    if out is not None and Path(out, REPORT).exists() and not Path(out, SCORES).exists():
        raise InputError(f"{out} holds the report of something else. Use another --out.")
    results = Results(out, (SCORES, TABLE), overwrite)
    rivals = _rivals(as_scenario(scenario), series, paths_from_here(against, "method"))
    inputs = rivals["forecast"].inputs
    calendar, truth = inputs.calendar, inputs.series[series]
    if calendar.lateness_s(truth.known) <= calendar.lateness_s("day_ahead"):
        raise InputError(
            f"series.{series} is known at the gate, so there is nothing to forecast. To score it as a "
            f'forecast, name the measured series, with method = "supplied" and series = "{series}".'
        )
    actual = truth.values[calendar.first_step :]
    if (gaps := int(np.isnan(actual).sum())) == len(actual):
        raise InputError(
            f"series.{series} has no value from {calendar.start} to {calendar.end}, so there is nothing to "
            "score. Check time.start, time.end and the series' file."
        )
    skipped = [f"series.{series} has no value in {gaps:,} of {len(actual):,} steps, which are not scored."]
    last_week = scores.week_before(truth.values, calendar)[calendar.first_step :]
    given = np.union1d(levels, _INTERVAL)
    with one_thread():
        made = {role: _replay(one, series, given, progress) for role, one in rivals.items()}
    rated, described = {}, {}
    for role, one in made.items():
        rated[role], calibration = _rate(one, actual, last_week, given, levels)
        described[role] = _describe(rivals[role], series, rated[role]) | calibration

    columns = {"actual": actual, "forecast": made["forecast"].forecast}
    columns |= dict(zip(map(_column, given), made["forecast"].quantiles, strict=True))
    table = pd.DataFrame(
        columns | {"last_week": last_week}, calendar.times(calendar.first_step, calendar.steps)
    )
    summary: dict[str, Any] = {
        "format": FORMAT,
        "name": rivals["forecast"].name,
        "series": series,
        "start": calendar.start.isoformat(),
        "end": calendar.end.isoformat(),
        **described["forecast"],
        "timezone": str(calendar.timezone),
        "step_minutes": calendar.step_minutes,
        "skipped_steps": gaps,
        "notes": [*skipped[:gaps], *inputs.notes, *_advice(rivals["forecast"], series)],
    }
    if "against" in made:
        table["against"] = made["against"].forecast
        misses = table[["forecast", "against"]].sub(table["actual"], axis=0).abs()
        daily = misses.groupby(calendar.step_days[calendar.first_step :]).mean()
        test = scores.diebold_mariano(daily["forecast"].to_numpy(), daily["against"].to_numpy())
        summary["against"] = described["against"]
        summary["diebold_mariano"] = _finite(test._asdict())
    results.write({SCORES: summary, TABLE: table.round(6)})
    return Backtest(table, pd.DataFrame.from_dict(rated, orient="index"), summary)


def _levels(count: int | None) -> Array:
    if count is not None and (not isinstance(count, int) or not 1 <= count <= MAX_QUANTILES):
        raise InputError(f"quantiles is a count from 1 to {MAX_QUANTILES}, such as 99, not {count!r}.")
    return np.arange(1, (count or 0) + 1) / ((count or 0) + 1)


def _column(level: float) -> str:
    return f"p{100 * level:.4g}"


def _rivals(scenario: Scenario, series: str, against: Any) -> dict[str, Scenario]:
    settings = scenario.settings
    if series not in settings.series:
        raise InputError(f"There is no series '{series}'. {suggest(series, settings.series)}")
    entries = {name: one.model_dump(exclude_unset=True) for name, one in settings.forecast.items()}
    for name, entry in entries.items():
        if ("forecast", name) in scenario.objects:
            entry["method"] = scenario.objects["forecast", name]
    own = {"forecast": entries.get(series, {})}
    if isinstance(against, Mapping):
        own["against"] = dict(against)
    elif against is not None:
        own["against"] = {k: v for k, v in own["forecast"].items() if k in _SHARED_KEYS} | {"method": against}
    # The `naive` and `perfect` controllers would replace the method that is being tested.
    controller = {"lookahead_hours": settings.controller.lookahead_hours}
    return {
        role: untraded(scenario, {"forecast": entries | {series: entry}, "controller": controller})
        for role, entry in own.items()
    }


def _replay(scenario: Scenario, series: str, levels: Array, progress: Progress | None) -> _Replay:
    inputs, outlook = scenario.inputs, make_forecast_provider(scenario)
    calendar, actual = inputs.calendar, inputs.series[series].values
    feed, points, quantiles, crps, fallback_days = Feed(calendar, inputs.series), [], [], [], 0
    for day in calendar.days:
        gate, (start, stop) = feed.at_gate(day), calendar.span(day)
        points.append(outlook.point(gate, series, start, stop))
        fallback_days += bool(outlook.notes(day))
        quantiles.append(outlook.quantiles(gate, series, start, stop, levels))
        ensemble = outlook.ensemble(gate, [series], start, stop, None)
        crps.append(scores.crps_by_step(actual[start:stop], ensemble.values[series], ensemble.probabilities))
        if progress:
            progress(len(points), len(calendar.days))
    return _Replay(np.hstack(points), np.hstack(quantiles), np.hstack(crps), fallback_days)


def _rate(
    made: _Replay, actual: Array, last_week: Array, given: Array, scored: Array
) -> tuple[dict[str, float], dict[str, Any]]:
    """The scores, and the calibration of the levels that are `scored` among those `given`."""
    rated = {
        **scores.point_scores(actual, made.forecast, last_week),
        "crps": float(np.nanmean(made.crps)),
        "coverage_80": scores.coverage(actual, *made.quantiles[np.isin(given, _INTERVAL)]),
        "fallback_days": made.fallback_days,
    }
    if not len(scored):
        return rated, {}
    quantiles = made.quantiles[np.isin(given, scored)]
    below = scores.shares_below(actual, quantiles, scored)
    rated["pinball"] = scores.pinball(actual, quantiles, scored)
    rated["calibration_error"] = float(np.abs(below - scored).mean())
    return rated, {"calibration": dict(zip(map(_column, scored), below.round(4).tolist(), strict=True))}


def _describe(scenario: Scenario, series: str, rated: dict[str, float]) -> dict[str, Any]:
    settings = scenario.settings.forecast[series]
    return {"method": settings.method, "sees_future": settings.sees_future, **_finite(rated)}


def _advice(scenario: Scenario, series: str) -> list[str]:
    calendar, notes = scenario.inputs.calendar, []
    for name in scenario.settings.forecast[series].inputs():
        known = scenario.inputs.series[name].known
        if calendar.lateness_s(known) > calendar.lateness_s("day_ahead"):
            when = "once measured" if is_measured(known) else "after the gate"
            notes.append(
                f"series.{name} is known only {when}, so its values for the delivery day are not used. "
                'If it is a forecast that is out by the gate, set known = "day_ahead".'
            )
    return notes


def _finite(numbers: Mapping[str, float]) -> dict[str, float | None]:
    return {key: value if isfinite(value) else None for key, value in numbers.items()}
