"""`sweep`: profit over a grid of settings and over seeds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from forecasts.settings import ForecastSettings
from scenarios.files import OBJECT
from sim.basics.errors import InputError
from sim.decision import Controller
from vppsim.folder.provenance import resolved_tables
from vppsim.jobs.simulation import Progress
from vppsim.scenario import Scenario, ScenarioLike, as_scenario
from vppsim.studies.batch import Batch, RunResults, refuse_too_many
from vppsim.studies.bootstrap import method_note, resample, within_noise
from vppsim.studies.cautions import Entrant, add_cautions
from vppsim.studies.curves import draw_curves
from vppsim.studies.grid import Grid, Point, count_points, make_points, read_grid
from vppsim.studies.keys import refuse_unknown_names, shown, then, value_at
from vppsim.studies.record import Curve, Failure, Interval, Record
from vppsim.studies.rows import (
    MEASURE_COLUMNS,
    Bounds,
    Row,
    add_bounds,
    as_table,
    describe_bounds,
    describe_measures,
    measured,
    ranked,
    verdict,
    with_interval,
)
from vppsim.studies.run_figures import RunFigures
from vppsim.studies.study import StudyOptions, conduct, money
from vppsim.studies.tasks import Case

_MOST_CURVES = 24
_MOST_SLOPES_TOLD = 12


@dataclass(frozen=True)
class _Run:
    key: str
    bounds: Bounds | None
    settings: Row  # the columns that say which run it is


def sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Iterable[Any]],
    *,
    controller: str | Controller | None = None,
    seeds: int = 1,
    separately: bool = False,
    bounds: bool = False,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Runs every combination of the dotted keys' values, and returns a row for each and for each seed.

    `seeds` counts up from the scenario's. `separately` varies one key at a time. `bounds` adds the optimum
    and the passive run of each plant. `attrs["study"]` has the conclusions and the curves.
    """
    scenario, grid = as_scenario(scenario), read_grid(vary)
    if controller is not None:
        scenario = scenario.with_values({"controller.kind": controller})
    options = StudyOptions(out, jobs, scheduler, overwrite, progress)
    if not isinstance(seeds, int) or seeds < 1:
        raise InputError(f"seeds is how many to run, so it must be 1 or more, not {seeds}.")
    if "seed" in grid and seeds > 1:
        raise InputError("The seed is varied twice. Give either seeds or a list for the key seed.")
    if not grid and seeds == 1:
        raise InputError("There is nothing to vary. Give --vary KEY=V1,V2 or --seeds N.")
    refuse_too_many(count_points(grid, separately) * seeds)
    refuse_unknown_names(scenario, grid)
    points, batch = make_points(grid, separately), Batch(scenario)
    as_written = _as_written(scenario, grid)
    runs = [[_add(batch, point, n, bounds, as_written) for n in range(seeds)] for point in points]
    _refuse_useless_keys(batch, grid, points, runs)
    return conduct("sweep", batch, options, partial(_conclude, scenario, grid, points, runs), list(grid))


def _as_written(scenario: Scenario, grid: Grid) -> Row:
    settings, tables = scenario.settings, resolved_tables(scenario)
    tables["forecast"] = dict.fromkeys(settings.series, ForecastSettings().model_dump()) | tables["forecast"]
    own = {"seed": settings.seed, "controller": settings.controller.kind.removeprefix(f"{OBJECT}:")}
    return own | {key: value_at(tables, key) for key in grid}


def _add(batch: Batch, point: Point, number: int, bounds: bool, as_written: Row) -> _Run:
    values = then(point.values, {"seed": as_written["seed"] + number} if number else {})
    key = batch.add_or_fail(Case(values))
    settings = {name: _cell(value) for name, value in (as_written | values).items()}
    settings["controller"] = settings.get("controller.kind", settings["controller"])
    return _Run(key, add_bounds(batch, values) if bounds and not batch.refusal(key) else None, settings)


def _cell(value: Any) -> Any:
    return value if value is None or isinstance(value, int | float | str | date) else shown(value)


def _refuse_useless_keys(batch: Batch, grid: Grid, points: list[Point], runs: list[list[_Run]]) -> None:
    """If no value of a key can be used, the key is at fault."""
    for key in grid or [""]:
        refusals = [
            batch.refusal(own[0].key)
            for point, own in zip(points, runs, strict=True)
            if not key or key in point.place
        ]
        if all(refusals):
            raise InputError(str(refusals[0]))


def _conclude(
    scenario: Scenario,
    grid: Grid,
    points: list[Point],
    runs: list[list[_Run]],
    results: RunResults,
    record: Record,
) -> pd.DataFrame:
    rows, done, entrants, seed = [], [], [], scenario.settings.seed
    for point, own in zip(points, runs, strict=True):
        outcomes, good = [], []
        for run in own:
            name = ", ".join(filter(None, (point.label("seed"), f"seed={run.settings['seed']}")))
            rows.append(row := run.settings | measured(results, run.key, run.bounds))
            if isinstance(result := results[run.key], RunFigures):
                row |= {f"{name}.mae": result.mae(name) for name in result.daily_error}
                outcomes.append(result)
                good.append(row)
                optimum = run.bounds.optimum if run.bounds else None
                entrants.append(Entrant(name if len(own) > 1 else point.label(), run.key, optimum))
            else:
                record["failures"].append(Failure(name=name, error=result.error))
        if outcomes:
            start = outcomes[0].start
            point.profit = resample([one.daily_profit for one in outcomes], start, seed)
            for series in outcomes[0].daily_error:
                if any(series in key for key in point.values):
                    point.mae[series] = resample([one.daily_error[series] for one in outcomes], start, seed)
            done.append((point.label() or "the scenario", point.profit, good))

    done.sort(key=lambda item: -item[1].value)
    record["ranking"] = [ranked(name, total, done[0][1], good) for name, total, good in done]
    record["curves"] = list(islice(draw_curves(scenario, list(grid), points), _MOST_CURVES + 1))
    describe_measures(record)
    if done:
        record["notes"].append(method_note(done[0][1].period[1], len(runs[0])))
        _explain(record, [row["profit"] for row in done[0][2]])
    add_cautions(record, results, entrants)
    describe_bounds(record, results, [run.bounds for own in runs for run in own if run.bounds])
    has_bounds = any(run.bounds for own in runs for run in own)
    measures = [name for name in MEASURE_COLUMNS if has_bounds or not name.startswith("share_of_")]
    errors = [name for row in rows for name in row if name.endswith(".mae")]
    return as_table(rows, (*grid, "seed", "controller", "profit", *errors, *measures, "error"))


def _explain(record: Record, best_by_seed: list[float]) -> None:
    currency, say, curves = record["currency"], record["conclusion"].append, record["curves"]
    if len(curves) > _MOST_CURVES:
        del curves[_MOST_CURVES:]
        record["notes"].append(f"Only the first {_MOST_CURVES} curves are drawn; results.csv has every run.")
    if slopes := [sentence for curve in curves if (sentence := _slope(curve, currency))]:
        record["conclusion"] += slopes[:_MOST_SLOPES_TOLD]
        record["notes"].append(
            "The value of removing MAE is minus the slope of a straight line through a curve, so it is a "
            "mean over the errors tried. A curve's intervals are of the difference from its first point."
        )
    best, *others = record["ranking"]
    if others and all(abs(one["difference"]["value"]) < 0.005 for one in others):
        say(f"Every setting earns {money(best['profit'], currency)}: the keys make no difference here.")
    elif others:
        last = others[-1]
        say(
            f"Profit runs from {money(last['profit'], currency)} at {last['name']} to "
            f"{money(best['profit'], currency)} at {best['name']}."
        )
        if not slopes:
            gap = others[0]["difference"]
            low, high = gap["low"], gap["high"]
            lead = Interval(value=-gap["value"], low=high and -high, high=low and -low)
            say(verdict(best["name"], others[0]["name"], lead, currency))
    else:
        say(f"Profit is {money(best['profit'], currency)} for {best['name']}.")
        if len(best_by_seed) > 1:
            say(f"Seeds give {money(min(best_by_seed), '')} to {money(max(best_by_seed), currency)}.")


def _slope(curve: Curve, currency: str) -> str | None:
    if not (value := curve["value_per_mae"]):
        return None
    setting = curve["key"] + (f" at {curve['held']}" if curve["held"] else "")
    noise = ": this is within noise" if within_noise(value) else ""
    return (
        f"Removing 1 {curve['unit'] or 'unit'} of MAE from the {curve['series']} forecast is worth "
        f"{with_interval(value, currency)} over the period, going by {setting}{noise}."
    )
