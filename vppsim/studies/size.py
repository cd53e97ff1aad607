"""`size`: capacity plans ranked by what each adds to the plant's profit, against what it costs."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple, cast

import pandas as pd

from scenarios.sizing import Sizing, Year
from sim.basics.errors import InputError
from vppsim.jobs.simulation import Progress
from vppsim.scenario import ScenarioLike, as_scenario
from vppsim.studies.batch import Batch, RunResults, refuse_too_many
from vppsim.studies.capacity_plans import (
    Candidate,
    Stretch,
    baseline,
    candidates,
    rated_mw,
    run_values,
    stretches,
)
from vppsim.studies.cautions import NamedRun, add_cautions, breaches
from vppsim.studies.finance import appraise
from vppsim.studies.record import CapacityPlan, Failure, Record
from vppsim.studies.rows import Row, as_table
from vppsim.studies.run_figures import RunFigures
from vppsim.studies.size_verdicts import as_percent, merit, name_winners, note_method
from vppsim.studies.study import StudyOptions, conduct
from vppsim.studies.tasks import Case
from vppsim.studies.workers import Failed

_FIRST_COLUMNS = ("year", "variant", "rank", "mix", "growth", "load_growth", "rate_of_return", "profit")
_LAST_COLUMNS = ("added_profit", "fixed_cost", "profit_per_mw", "npv", "irr", "payback_years")


class _Group(NamedTuple):
    """Plans of the same year and variant have one baseline, and are ranked against each other."""

    year: int
    variant: str

    @classmethod
    def of(cls, plan: Candidate) -> "_Group":
        """The group that a plan belongs to."""
        return cls(plan.year.year, plan.variant)


@dataclass(frozen=True)
class _PlanRuns:
    """The runs that make up one year of a plan. With none, there is no plant, and it earns nothing."""

    plan: Candidate
    keys: list[tuple[Stretch, str]]
    rated_mw: float = 0.0
    refusal: str | None = None  # why its settings cannot be used

    def yearly_profit(self, results: RunResults) -> float | Failed:
        """The weighted sum of the runs' profits without their margins, or the first run's failure."""
        profit = 0.0
        for stretch, key in self.keys:
            result = results[key]
            if isinstance(result, Failed):
                return result
            stop = len(result.daily_profit) - stretch.margin_days
            profit += stretch.weight * sum(result.daily_profit[stretch.margin_days : stop])
        return round(profit, 6)

    def finished(self, results: RunResults) -> list[RunFigures]:
        """The figures of the runs that did not fail."""
        own_results = [results[key] for _, key in self.keys]
        return [result for result in own_results if isinstance(result, RunFigures)]


class _Valued(NamedTuple):
    """A plan with its row of the table."""

    plan: Candidate
    row: Row


_Baselines = dict[_Group, _PlanRuns]


def size(
    scenario: ScenarioLike,
    *,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Ranks the capacity plans of the scenario's `[sizing]` table by what each adds, against what it costs.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or a bundled example's name such as "liu".
        out: A folder for `results.csv`, `study.json` and `report.html`. Runs that it holds are not repeated.
        jobs: How many runs to do at a time; by default one on each core. With 1 they run in this process.
        scheduler: The address of a Dask scheduler to run on, instead of `jobs`.
        overwrite: Whether to replace other results in `out`, and to forget its finished runs.
        progress: Called with the number of runs that are done and the number in all.

    Returns:
        A row for each plan, by year, variant and `rank`, with the columns of `results.csv`. `investment` and
        `npv` are in the scenario's currency; `profit`, `added_profit` and `fixed_cost` are in currency a
        year; `rate_of_return` and `irr` are fractions a year. A plan that failed has its `error`.
        `attrs["study"]` holds `study.json`, with the conclusions, and `plot()` draws the report's charts.

    Raises:
        InputError: The scenario has no `[sizing]` table, none of its plans can be run, an argument is wrong,
            or `out` holds other results.
        RunError: The cluster was lost, or `out` could not be written.
    """
    scenario = as_scenario(scenario)
    options = StudyOptions(out, jobs, scheduler, overwrite, progress)
    sizing = scenario.settings.sizing
    if sizing is None:
        raise InputError(
            f"{scenario.origin} has no [sizing] table. Add one; `vppsim init liu` writes an example."
        )
    years = [(year, stretches(scenario, sizing, year)) for year in sizing.years or [Year(year=0)]]
    refuse_too_many(_count_runs(sizing, years))

    batch = Batch(scenario)
    runs = []
    baselines: _Baselines = {}
    for year, days in years:
        for plan in candidates(sizing, year):
            runs.append(_add_plan(batch, sizing, plan, days))
            group = _Group.of(plan)
            if group not in baselines:
                baselines[group] = _add_baseline(batch, sizing, plan, days)
    if all(one.refusal for one in runs):
        raise InputError(str(runs[0].refusal))
    return conduct("size", batch, options, partial(_conclude, sizing, runs, baselines))


def _count_runs(sizing: Sizing, years: list[tuple[Year, list[Stretch]]]) -> int:
    mixes = len(sizing.mixes) or 1
    variants = len(sizing.variants) or 1
    baselines = 1 if sizing.measure == "added" else 0
    return sum(variants * (mixes * len(year.growth) + baselines) * len(days) for year, days in years)


def _add_plan(batch: Batch, sizing: Sizing, plan: Candidate, days: list[Stretch]) -> _PlanRuns:
    values = [run_values(batch.scenario, sizing, plan, stretch) for stretch in days]
    keys = [batch.add_or_fail(Case(one)) for one in values]
    stretch_keys = list(zip(days, keys, strict=True))
    for key in keys:
        if batch.refusal(key):
            return _PlanRuns(plan, stretch_keys, refusal=batch.refusal(key))
    return _PlanRuns(plan, stretch_keys, max(rated_mw(batch.scenario, each) for each in values))


def _add_baseline(batch: Batch, sizing: Sizing, plan: Candidate, days: list[Stretch]) -> _PlanRuns:
    """Adds the runs of the plant without the investment. It has none if it is all new and cannot run."""
    without = baseline(sizing, plan)
    if sizing.measure == "whole":
        return _PlanRuns(without, [])
    try:
        runs = _add_plan(batch, sizing, without, days)
    except InputError as error:
        runs = _PlanRuns(without, [], refusal=str(error))
    if not runs.refusal:
        return runs
    if any(sizing.existing.values()):
        raise InputError(f"sizing: the plant cannot be run at its existing capacities. {runs.refusal}")
    return _PlanRuns(without, [], refusal=runs.refusal)


def _name_of(plan: Candidate) -> str:
    growth = "" if plan.is_baseline else as_percent(plan.growth)
    return ", ".join(filter(None, (f"year {plan.year.year}", plan.variant, plan.mix, growth)))


def _costs_row(sizing: Sizing, plan: Candidate) -> Row:
    """The columns that need no run: which plan it is, its capacities, and what they cost."""
    row: Row = {"year": plan.year.year, "variant": plan.variant, "mix": plan.mix}
    for column, rates in (("growth", plan.growth), ("load_growth", plan.year.load_growth)):
        row[column] = as_percent(rates) if isinstance(rates, dict) else rates
    investments = []
    fixed_costs = []
    for name, technology in sizing.technologies.items():
        row[f"{name}.capacity"] = plan.capacity[name]
        added = plan.capacity[name] - sizing.existing[name]
        # Capacity that is given up saves its fixed cost, and is sold for nothing.
        investments.append(technology.unit_cost * max(added, 0.0))
        fixed_costs.append(technology.fixed_cost * added)
    return row | {"investment": sum(investments), "fixed_cost": sum(fixed_costs)}


def _row(sizing: Sizing, runs: _PlanRuns, without: _PlanRuns, results: RunResults) -> Row:
    """A plan's row of the table, valued against the plant `without` the investment."""
    row = _costs_row(sizing, runs.plan)
    profit = runs.yearly_profit(results)
    if isinstance(profit, Failed):
        return row | {"error": profit.error}
    row["profit"] = profit
    row["fallbacks"] = sum(int(one.figures["fallbacks"] or 0) for one in runs.finished(results))

    profit_without = without.yearly_profit(results)
    if isinstance(profit_without, Failed):
        return row | {"error": f"The plant without the investment failed: {profit_without.error}"}
    added_profit = round(profit - profit_without, 6)
    added_mw = runs.rated_mw - without.rated_mw
    row["added_profit"] = added_profit
    row["profit_per_mw"] = added_profit / added_mw if added_mw > 1e-9 else None
    return row | dict(appraise(row["investment"], added_profit, row["fixed_cost"], sizing))


def _conclude(
    sizing: Sizing, runs: list[_PlanRuns], baselines: _Baselines, results: RunResults, record: Record
) -> pd.DataFrame:
    groups: dict[_Group, list[_Valued]] = defaultdict(list)
    for plan_runs in runs:
        group = _Group.of(plan_runs.plan)
        groups[group].append(_Valued(plan_runs.plan, _row(sizing, plan_runs, baselines[group], results)))
    rows = []
    for group in sorted(groups, key=lambda one: one.year):
        rows += _rank(groups[group], sizing, record)

    record["capacity_units"] = {name: technology.unit for name, technology in sizing.technologies.items()}
    record["rank_by"] = sizing.rank_by
    name_winners(record, sizing)
    note_method(record, sizing, [stretch for stretch, _ in runs[0].keys])
    _warn_of_baselines(record, baselines, results)
    named_runs = []
    for plan_runs in (*runs, *baselines.values()):
        named_runs += [NamedRun(_name_of(plan_runs.plan), key) for _, key in plan_runs.keys]
    add_cautions(record, results, named_runs)

    capacities = [f"{name}.capacity" for name in sizing.technologies]
    table = as_table(rows, (*_FIRST_COLUMNS, "investment", *capacities, "fallbacks", "error", *_LAST_COLUMNS))
    return table.astype(dict.fromkeys(("rate_of_return", *_LAST_COLUMNS), "float64"))


def _rank(plans: list[_Valued], sizing: Sizing, record: Record) -> list[Row]:
    """Ranks one group's plans, records them, and returns their rows with the best first."""
    plans = sorted(plans, key=lambda one: merit(one.row, sizing.rank_by), reverse=True)
    for rank, (plan, row) in enumerate(plans, 1):
        if "error" in row:
            record["failures"].append(Failure(name=_name_of(plan), error=row["error"]))
            continue
        row["rank"] = rank
        fields = row | {
            "growth": as_percent(plan.growth),
            "load_growth": as_percent(plan.year.load_growth),
            "capacity": plan.capacity,
        }
        record["plans"].append(
            cast("CapacityPlan", {key: fields[key] for key in CapacityPlan.__annotations__})
        )
    return [valued.row for valued in plans]


def _warn_of_baselines(record: Record, baselines: _Baselines, results: RunResults) -> None:
    refusals = [one.refusal for one in baselines.values() if one.refusal]
    if refusals:
        record["conclusion"].append(
            "Warning: the plant cannot be run without the investment, so plans are credited with its whole "
            f"profit. The reason: {refusals[0]}"
        )
    broken_limits = []
    for runs in baselines.values():
        for run in runs.finished(results):
            broken_limits += breaches(run)
    if broken_limits:
        causes = "; ".join(dict.fromkeys(broken_limits))
        record["conclusion"].append(
            f"Warning: without the investment the plant does not keep its limits: {causes}. The added profit "
            "counts what that costs in the ledger, and no more."
        )
