"""`size`: capacity plans ranked by rate of return, a year's profit over the investment."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from scenarios.sizing import Sizing, Year
from sim.basics.errors import InputError
from vppsim.jobs.running import Progress
from vppsim.scenario import ScenarioLike, as_scenario
from vppsim.studies.batch import Batch, Results, refuse_too_many
from vppsim.studies.cautions import Entrant, add_cautions
from vppsim.studies.child import Failed
from vppsim.studies.plans import Candidate, Stretch, candidates, run_values, stretches
from vppsim.studies.record import Failure, Plan, Record
from vppsim.studies.rows import Row, as_table
from vppsim.studies.study import Options, conduct, money
from vppsim.studies.tasks import Case

_MOST_YEARS_TOLD = 10


@dataclass(frozen=True)
class _Runs:
    plan: Candidate
    investment: float
    keys: list[tuple[Stretch, str]]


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
    scenario, options = as_scenario(scenario), Options(out, jobs, scheduler, overwrite, progress)
    if (sizing := scenario.settings.sizing) is None:
        raise InputError(
            f"{scenario.origin} has no [sizing] table. Add one; `vppsim init liu` writes an example."
        )
    years = [(year, stretches(scenario, sizing, year)) for year in sizing.years or [Year(year=0)]]
    each = (len(sizing.mixes) or 1) * (len(sizing.variants) or 1)
    refuse_too_many(sum(each * len(year.growth) * len(days) for year, days in years))
    batch, runs = Batch(scenario), []
    for year, days in years:
        for plan in candidates(sizing, year):
            investment = sum(plan.capacity[name] * one.unit_cost for name, one in sizing.technologies.items())
            if investment <= 0:
                raise InputError(
                    f"sizing: {plan.mix} costs nothing, so it has no rate of return. Set a unit_cost."
                )
            keys = [(one, batch.add_or_fail(Case(run_values(scenario, sizing, plan, one)))) for one in days]
            runs.append(_Runs(plan, investment, keys))
    refusals = [next(filter(None, (batch.refusal(key) for _, key in one.keys)), None) for one in runs]
    if all(refusals):
        raise InputError(str(refusals[0]))
    return conduct("size", batch, options, partial(_conclude, sizing, runs))


def _percent(rates: float | Mapping[str, float]) -> str:
    if isinstance(rates, Mapping):
        return ", ".join(f"{name} {_percent(rate)}" for name, rate in rates.items())
    return f"{100 * rates:.6g}%"


def _name(plan: Candidate) -> str:
    return ", ".join(filter(None, (f"year {plan.year.year}", plan.variant, plan.mix, _percent(plan.growth))))


def _row(runs: _Runs, results: Results) -> Row:
    plan, load_growth = runs.plan, runs.plan.year.load_growth
    row: Row = {
        "year": plan.year.year,
        "variant": plan.variant,
        "mix": plan.mix,
        "investment": runs.investment,
    }
    for name, rates in (("growth", plan.growth), ("load_growth", load_growth)):
        row[name] = _percent(rates) if isinstance(rates, dict) else rates
    row |= {f"{name}.capacity": capacity for name, capacity in plan.capacity.items()}
    profit, fallbacks = 0.0, 0
    for stretch, key in runs.keys:
        if isinstance(result := results[key], Failed):
            return row | {"error": result.error}
        counted = result.daily_profit[stretch.margin_days : len(result.daily_profit) - stretch.margin_days]
        profit += stretch.weight * sum(counted)
        fallbacks += int(result.figures["fallbacks"] or 0)
    return row | {
        "profit": round(profit, 6),
        "rate_of_return": profit / runs.investment,
        "fallbacks": fallbacks,
    }


def _conclude(sizing: Sizing, runs: list[_Runs], results: Results, record: Record) -> pd.DataFrame:
    fields: dict[tuple[int, str], list[tuple[Candidate, Row]]] = defaultdict(list)
    for one in runs:
        fields[one.plan.year.year, one.plan.variant].append((one.plan, _row(one, results)))
    rows = []
    for (year, variant), field in sorted(fields.items(), key=lambda item: item[0][0]):
        field.sort(key=lambda item: -item[1].get("rate_of_return", -float("inf")))
        for rank, (plan, row) in enumerate(field, 1):
            rows.append(row)
            if "error" in row:
                record["failures"].append(Failure(name=_name(plan), error=row["error"]))
                continue
            row["rank"] = rank
            record["plans"].append(
                Plan(
                    year=year,
                    variant=variant,
                    mix=plan.mix,
                    growth=_percent(plan.growth),
                    load_growth=_percent(plan.year.load_growth),
                    capacity=plan.capacity,
                    investment=row["investment"],
                    profit=row["profit"],
                    rate_of_return=row["rate_of_return"],
                    rank=rank,
                )
            )
    record["capacity_units"] = {name: one.unit for name, one in sizing.technologies.items()}
    _explain(record, sizing, [stretch for stretch, _ in runs[0].keys])
    add_cautions(record, results, (Entrant(_name(one.plan), key) for one in runs for _, key in one.keys))
    columns = ("year", "variant", "rank", "mix", "growth", "load_growth", "rate_of_return", "profit")
    capacities = (f"{name}.capacity" for name in sizing.technologies)
    return as_table(rows, (*columns, "investment", *capacities, "fallbacks", "error"))


def _explain(record: Record, sizing: Sizing, days: list[Stretch]) -> None:
    winners: dict[int, Plan] = {}
    for plan in sorted(record["plans"], key=lambda plan: -plan["rate_of_return"]):
        winners.setdefault(plan["year"], plan)
    for year, plan in sorted(winners.items())[:_MOST_YEARS_TOLD]:
        name = plan["mix"] + (f" growing by {plan['growth']} a year" if year else "")
        name += f", under {plan['variant']}," if plan["variant"] else ""
        record["conclusion"].append(
            f"{f'In year {year}, ' if sizing.years else ''}{name} has the highest rate of return, "
            f"{plan['rate_of_return']:.2%}: {money(plan['profit'], record['currency'])} a year on "
            f"{money(plan['investment'], record['currency'])}."
        )
    record["notes"].append("The rate of return is one year's profit over the investment in all its capacity.")
    if sizing.on_typical_days:
        weights = ", ".join(f"{one.first} × {one.weight:g}" for one in days)
        record["period"] = f"{len(days)} typical day{'s' * (len(days) > 1)}"
        record["notes"].append(f"A year is made of these days: {weights}. Each is simulated by itself.")
    elif days[0].weight != 1:
        record["notes"].append(f"The period's profit is multiplied by {days[0].weight:.4g} to make a year's.")
