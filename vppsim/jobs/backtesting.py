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
from sim.time.calendar import Calendar
from sim.time.forecasting import Forecaster
from sim.time.known import is_measured
from sim.time.series import Feed
from vppsim.folder import FORMAT, REPORT
from vppsim.folder.results import Results
from vppsim.jobs.assembly import make_forecast_provider
from vppsim.jobs.simulation import Progress
from vppsim.jobs.threads import one_thread
from vppsim.scenario import Scenario, ScenarioLike, as_scenario, untraded

TABLE = "forecast.csv"
SCORES = "scores.json"
MAX_QUANTILES = 999
# The keys of a `[forecast]` entry that another method inherits, when it is named as the one to compare with.
_SHARED_KEYS = ("regressors", "series", "holidays", "refit_days", "quantiles", "correct")
_INTERVAL = np.array([0.1, 0.9])  # the levels of the 80% interval, which is always given


@dataclass(frozen=True)
class Backtest:
    """One series' forecasts at each day-ahead gate of the period, and their scores.

    Attributes:
        table: A row for each step, with the `actual` value, the `forecast`, its quantiles such as `p10`, the
            value `last_week` and any forecast to compare `against`, all in the series' unit.
        scores: A row of scores for `forecast` and, if asked for, one for `against`.
        summary: What `scores.json` holds.
    """

    table: pd.DataFrame
    scores: pd.DataFrame
    summary: dict[str, Any]


@dataclass(frozen=True)
class _GateForecasts:
    """What one method forecast at the gates, joined over all steps of the period."""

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
    """Forecasts a series for each delivery day at its day-ahead gate, and scores the result.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of a bundled example.
        series: The name of the series. The scenario's `[forecast]` entry for it says how it is forecast.
        against: A method's name, a forecaster object or a whole `[forecast]` entry, to compare with by the
            Diebold-Mariano test.
        quantiles: How many evenly spaced quantiles to give and score: 99 gives `p1` to `p99`.
        out: The folder for the table, the scores and the report. Without it nothing is written.
        overwrite: Whether to replace the results that `out` holds.
        progress: A function that is called after each day, with the days done and the days in all.

    Returns:
        A result with the tables `table` and `scores`, and a `summary`. Errors are in the series' unit.

    Raises:
        InputError: The series is unknown, is already known at the gate, or has no value in the period.
    """
    scored_levels = _levels(quantiles)
    if out is not None and Path(out, REPORT).exists() and not Path(out, SCORES).exists():
        raise InputError(f"{out} holds the report of something else. Use another --out.")
    results = Results(out, (SCORES, TABLE), overwrite)
    rivals = _rivals(as_scenario(scenario), series, paths_from_here(against, "method"))
    tested = rivals["forecast"]
    calendar = tested.inputs.calendar
    actual = _actual_values(tested, series)
    last_week = scores.week_before(tested.inputs.series[series].values, calendar)[calendar.first_step :]
    levels = np.union1d(scored_levels, _INTERVAL)
    with one_thread():
        made = {role: _forecast_at_gates(rival, series, levels, progress) for role, rival in rivals.items()}

    rated = {}
    described = {}
    for role, forecasts in made.items():
        rated[role], calibration = _rate(forecasts, actual, last_week, levels, scored_levels)
        described[role] = _describe(rivals[role], series, rated[role]) | calibration

    columns = {"actual": actual, "forecast": made["forecast"].forecast}
    columns |= dict(zip(map(_column, levels), made["forecast"].quantiles, strict=True))
    columns["last_week"] = last_week
    table = pd.DataFrame(columns, calendar.times(calendar.first_step, calendar.steps))
    summary: dict[str, Any] = {
        "format": FORMAT,
        "name": tested.name,
        "series": series,
        "unit": tested.settings.plant.units(tested.settings.currency).get(series),
        "start": calendar.start.isoformat(),
        "end": calendar.end.isoformat(),
        **described["forecast"],
        "timezone": str(calendar.timezone),
        "step_minutes": calendar.step_minutes,
        "skipped_steps": int(np.isnan(actual).sum()),
        "notes": [*_gap_notes(series, actual), *tested.inputs.notes, *_advice(tested, series)],
    }
    if "against" in made:
        table["against"] = made["against"].forecast
        summary["against"] = described["against"]
        summary["diebold_mariano"] = _diebold_mariano(table, calendar)
    results.write({SCORES: summary, TABLE: table.round(6)})
    return Backtest(table, pd.DataFrame.from_dict(rated, orient="index"), summary)


def _actual_values(scenario: Scenario, series: str) -> Array:
    """The series over the period. One that leaves nothing to forecast or to score is refused."""
    calendar = scenario.inputs.calendar
    truth = scenario.inputs.series[series]
    if calendar.lateness_s(truth.known) <= calendar.lateness_s("day_ahead"):
        raise InputError(
            f"series.{series} is known at the gate, so there is nothing to forecast. To score it as a "
            f'forecast, name the measured series, with method = "supplied" and series = "{series}".'
        )
    actual = truth.values[calendar.first_step :]
    if np.isnan(actual).all():
        raise InputError(
            f"series.{series} has no value from {calendar.start} to {calendar.end}, so there is nothing to "
            "score. Check time.start, time.end and the series' file."
        )
    return actual


def _gap_notes(series: str, actual: Array) -> list[str]:
    gaps = int(np.isnan(actual).sum())
    if not gaps:
        return []
    return [f"series.{series} has no value in {gaps:,} of {len(actual):,} steps, which are not scored."]


def _diebold_mariano(table: pd.DataFrame, calendar: Calendar) -> dict[str, float | None]:
    """The test of the two forecasts' daily mean absolute errors."""
    errors = table[["forecast", "against"]].sub(table["actual"], axis=0).abs()
    daily = errors.groupby(calendar.step_days[calendar.first_step :]).mean()
    test = scores.diebold_mariano(daily["forecast"].to_numpy(), daily["against"].to_numpy())
    return _finite(test._asdict())


def _levels(count: int | None) -> Array:
    """That many evenly spaced levels between 0 and 1."""
    if count is None:
        return np.empty(0)
    if not isinstance(count, int) or not 1 <= count <= MAX_QUANTILES:
        raise InputError(f"quantiles is a count from 1 to {MAX_QUANTILES}, such as 99, not {count!r}.")
    return np.arange(1, count + 1) / (count + 1)


def _column(level: float) -> str:
    return f"p{100 * level:.4g}"


def _rivals(scenario: Scenario, series: str, against: Any) -> dict[str, Scenario]:
    """A scenario for the role `forecast`, and one for `against` if it is given. Only their methods differ."""
    settings = scenario.settings
    if series not in settings.series:
        raise InputError(f"There is no series '{series}'. {suggest(series, settings.series)}")
    entries = {name: forecast.model_dump(exclude_unset=True) for name, forecast in settings.forecast.items()}
    for name, entry in entries.items():
        if ("forecast", name) in scenario.objects:
            entry["method"] = scenario.objects["forecast", name]
    by_role = {"forecast": entries.get(series, {})}
    if isinstance(against, Mapping):
        by_role["against"] = dict(against)
    elif against is not None:
        shared = {key: value for key, value in by_role["forecast"].items() if key in _SHARED_KEYS}
        by_role["against"] = shared | {"method": against}
    # The `naive` and `perfect` controllers would replace the method that is being tested.
    controller = {"lookahead_hours": settings.controller.lookahead_hours}
    return {
        role: untraded(scenario, {"forecast": entries | {series: entry}, "controller": controller})
        for role, entry in by_role.items()
    }


def _forecast_at_gates(
    scenario: Scenario, series: str, levels: Array, progress: Progress | None
) -> _GateForecasts:
    calendar = scenario.inputs.calendar
    actual = scenario.inputs.series[series].values
    provider = make_forecast_provider(scenario)
    feed = Feed(calendar, scenario.inputs.series)
    points = []
    quantiles = []
    crps = []
    fallback_days = 0
    for day in calendar.days:
        view = feed.at_gate(day)
        start, stop = calendar.span(day)
        points.append(provider.point(view, series, start, stop))
        fallback_days += bool(provider.notes(day))
        quantiles.append(provider.quantiles(view, series, start, stop, levels))
        ensemble = provider.ensemble(view, [series], start, stop, None)
        crps.append(scores.crps_by_step(actual[start:stop], ensemble.values[series], ensemble.probabilities))
        if progress:
            progress(len(points), len(calendar.days))
    return _GateForecasts(np.hstack(points), np.hstack(quantiles), np.hstack(crps), fallback_days)


def _rate(
    made: _GateForecasts, actual: Array, last_week: Array, given: Array, scored: Array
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
    settings = scenario.settings.forecasts[series]
    return {"method": settings.method, "sees_future": settings.sees_future, **_finite(rated)}


def _advice(scenario: Scenario, series: str) -> list[str]:
    """Notes on the forecast's inputs that come out too late to be of use."""
    calendar = scenario.inputs.calendar
    notes = []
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
    """The numbers with None for any that JSON cannot hold."""
    return {key: value if isfinite(value) else None for key, value in numbers.items()}
