"""`size`: capacity plans ranked by what each adds to the plant's profit, against what it costs."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import cast

import pandas as pd

from scenarios.sizing import Sizing, Year
from sim.basics.errors import InputError
from vppsim.jobs.simulation import Progress
from vppsim.scenario import ScenarioLike, as_scenario
from vppsim.studies.batch import Batch, RunResults, refuse_too_many
from vppsim.studies.cautions import Entrant, add_cautions, breaches
from vppsim.studies.finance import appraise
from vppsim.studies.plans import Candidate, Stretch, baseline, candidates, rated_mw, run_values, stretches
from vppsim.studies.record import Failure, Plan, Record
from vppsim.studies.rows import Row, as_table
from vppsim.studies.run_figures import RunFigures
from vppsim.studies.size_verdicts import as_percent, merit, name_winners, note_method
from vppsim.studies.study import StudyOptions, conduct
from vppsim.studies.tasks import Case
from vppsim.studies.workers import Failed

_FIGURES = ("added_profit", "fixed_cost", "profit_per_mw", "npv", "irr", "payback_years")


@dataclass(frozen=True)
class _Runs:
    """A plant's runs in one year. With none, there is no plant, and it earns nothing."""

    plan: Candidate
    keys: list[tuple[Stretch, str]]
    rated_mw: float = 0.0
    refusal: str | None = None  # why its settings cannot be used


_Baselines = dict[tuple[int, str], _Runs]  # by year and variant


def size(
    scenario: ScenarioLike,
    *,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Values each plan of the `[sizing]` table, and returns them by year, variant and rank."""
    scenario, options = as_scenario(scenario), StudyOptions(out, jobs, scheduler, overwrite, progress)
    if (sizing := scenario.settings.sizing) is None:
        raise InputError(
            f"{scenario.origin} has no [sizing] table. Add one; `vppsim init liu` writes an example."
        )
    years = [(year, stretches(scenario, sizing, year)) for year in sizing.years or [Year(year=0)]]
    mixes, variants, added = len(sizing.mixes) or 1, len(sizing.variants) or 1, sizing.measure == "added"
    refuse_too_many(sum(variants * (mixes * len(year.growth) + added) * len(days) for year, days in years))
    batch, runs = Batch(scenario), []
    baselines: _Baselines = {}
    for year, days in years:
        for plan in candidates(sizing, year):
            runs.append(_add(batch, sizing, plan, days))
            if (year.year, plan.variant) not in baselines:
                baselines[year.year, plan.variant] = _add_baseline(batch, sizing, plan, days)
    if all(one.refusal for one in runs):
        raise InputError(str(runs[0].refusal))
    return conduct("size", batch, options, partial(_conclude, sizing, runs, baselines))


def _add(batch: Batch, sizing: Sizing, plan: Candidate, days: list[Stretch]) -> _Runs:
    values = [run_values(batch.scenario, sizing, plan, one) for one in days]
    keys = [batch.add_or_fail(Case(one)) for one in values]
    refusal = next(filter(None, map(batch.refusal, keys)), None)
    most_mw = 0.0 if refusal else max(rated_mw(batch.scenario, one) for one in values)
    return _Runs(plan, list(zip(days, keys, strict=True)), most_mw, refusal)


def _add_baseline(batch: Batch, sizing: Sizing, plan: Candidate, days: list[Stretch]) -> _Runs:
    without = baseline(sizing, plan)
    if sizing.measure == "whole":
        return _Runs(without, [])
    try:
        runs = _add(batch, sizing, without, days)
    except InputError as error:
        runs = _Runs(without, [], refusal=str(error))
    if runs.refusal and any(sizing.existing.values()):
        raise InputError(f"sizing: the plant cannot be run at its existing capacities. {runs.refusal}")
    return _Runs(without, [], refusal=runs.refusal) if runs.refusal else runs


def _name(plan: Candidate) -> str:
    growth = "" if plan.is_baseline else as_percent(plan.growth)
    return ", ".join(filter(None, (f"year {plan.year.year}", plan.variant, plan.mix, growth)))


def _profit(runs: _Runs, results: RunResults) -> float | Failed:
    """Of a year."""
    profit = 0.0
    for stretch, key in runs.keys:
        if isinstance(result := results[key], Failed):
            return result
        counted = result.daily_profit[stretch.margin_days : len(result.daily_profit) - stretch.margin_days]
        profit += stretch.weight * sum(counted)
    return round(profit, 6)


def _outcomes(runs: _Runs, results: RunResults) -> list[RunFigures]:
    return [result for _, key in runs.keys if isinstance(result := results[key], RunFigures)]


def _row(sizing: Sizing, runs: _Runs, without: _Runs, results: RunResults) -> Row:
    plan, load_growth = runs.plan, runs.plan.year.load_growth
    more = [(one, plan.capacity[name] - sizing.existing[name]) for name, one in sizing.technologies.items()]
    # Capacity that is given up saves its fixed cost, and is sold for nothing.
    investment = sum(one.unit_cost * max(added, 0.0) for one, added in more)
    fixed_cost = sum(one.fixed_cost * added for one, added in more)
    row: Row = {"year": plan.year.year, "variant": plan.variant, "mix": plan.mix}
    row |= {"investment": investment, "fixed_cost": fixed_cost}
    for name, rates in (("growth", plan.growth), ("load_growth", load_growth)):
        row[name] = as_percent(rates) if isinstance(rates, dict) else rates
    row |= {f"{name}.capacity": capacity for name, capacity in plan.capacity.items()}
    if isinstance(profit := _profit(runs, results), Failed):
        return row | {"error": profit.error}
    row["profit"] = profit
    row["fallbacks"] = sum(int(one.figures["fallbacks"] or 0) for one in _outcomes(runs, results))
    if isinstance(before := _profit(without, results), Failed):
        return row | {"error": f"The plant without the investment failed: {before.error}"}
    added_profit, added_mw = round(profit - before, 6), runs.rated_mw - without.rated_mw
    row |= {
        "added_profit": added_profit,
        "profit_per_mw": added_profit / added_mw if added_mw > 1e-9 else None,
    }
    return row | dict(appraise(investment, added_profit, fixed_cost, sizing))


def _conclude(
    sizing: Sizing, runs: list[_Runs], baselines: _Baselines, results: RunResults, record: Record
) -> pd.DataFrame:
    fields: dict[tuple[int, str], list[tuple[Candidate, Row]]] = defaultdict(list)
    for one in runs:
        case = one.plan.year.year, one.plan.variant
        fields[case].append((one.plan, _row(sizing, one, baselines[case], results)))
    rows = []
    for _, field in sorted(fields.items(), key=lambda item: item[0][0]):
        field.sort(key=lambda item: merit(item[1], sizing.rank_by), reverse=True)
        for rank, (plan, row) in enumerate(field, 1):
            rows.append(row)
            if "error" in row:
                record["failures"].append(Failure(name=_name(plan), error=row["error"]))
                continue
            row["rank"] = rank
            shown = row | {
                "growth": as_percent(plan.growth),
                "load_growth": as_percent(plan.year.load_growth),
            }
            shown["capacity"] = plan.capacity
            record["plans"].append(cast("Plan", {key: shown[key] for key in Plan.__annotations__}))
    record["capacity_units"] = {name: one.unit for name, one in sizing.technologies.items()}
    record["rank_by"] = sizing.rank_by
    name_winners(record, sizing)
    note_method(record, sizing, [stretch for stretch, _ in runs[0].keys])
    _warn_of_baselines(record, baselines, results)
    entrants = (Entrant(_name(one.plan), key) for one in (*runs, *baselines.values()) for _, key in one.keys)
    add_cautions(record, results, entrants)
    columns = ("year", "variant", "rank", "mix", "growth", "load_growth", "rate_of_return", "profit")
    capacities = (f"{name}.capacity" for name in sizing.technologies)
    table = as_table(rows, (*columns, "investment", *capacities, "fallbacks", "error", *_FIGURES))
    return table.astype(dict.fromkeys(("rate_of_return", *_FIGURES), "float64"))


def _warn_of_baselines(record: Record, baselines: _Baselines, results: RunResults) -> None:
    if refusal := next((one.refusal for one in baselines.values() if one.refusal), None):
        record["conclusion"].append(
            "Warning: the plant cannot be run without the investment, so plans are credited with its whole "
            f"profit. The reason: {refusal}"
        )
    broken = (
        words for one in baselines.values() for run in _outcomes(one, results) for words in breaches(run)
    )
    if causes := "; ".join(dict.fromkeys(broken)):
        record["conclusion"].append(
            f"Warning: without the investment the plant does not keep its limits: {causes}. The added profit "
            "counts what that costs in the ledger, and no more."
        )
