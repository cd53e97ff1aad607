"""Which capacity plan is the best, and the sentences that say so and why."""

import math
from collections.abc import Mapping
from typing import Any

from scenarios.sizing import Sizing
from vppsim.studies.plans import Stretch
from vppsim.studies.record import RANKED_BY, Plan, RankBy, Record
from vppsim.studies.study import money

_MOST_YEARS_TOLD = 10


def as_percent(rates: float | Mapping[str, float]) -> str:
    if isinstance(rates, Mapping):
        return ", ".join(f"{name} {as_percent(rate)}" for name, rate in rates.items())
    return f"{100 * rates:.6g}%"


def merit(plan: Mapping[str, Any], rank_by: RankBy) -> tuple[float, float]:
    """A plan that costs nothing has no rate: it is first if it gains, at 0% if it is even, and else last."""
    if "error" in plan:
        return -math.inf, -math.inf
    gain = plan["added_profit"] - plan["fixed_cost"]
    if plan[rank_by] is not None:
        return plan[rank_by], gain
    if plan["investment"]:
        return -math.inf, gain
    return (math.copysign(math.inf, gain) if abs(gain) >= 0.01 else 0.0), gain


def name_winners(record: Record, sizing: Sizing) -> None:
    winners: dict[int, Plan] = {}
    for plan in sorted(record["plans"], key=lambda plan: merit(plan, sizing.rank_by), reverse=True):
        winners.setdefault(plan["year"], plan)
    for year, plan in sorted(winners.items())[:_MOST_YEARS_TOLD]:
        name = plan["mix"] + (f" growing by {plan['growth']} a year" if year else "")
        name += f", under {plan['variant']}," if plan["variant"] else ""
        verdict = _verdict(plan, sizing, record["currency"])
        record["conclusion"].append(f"{f'In year {year}, ' if sizing.years else ''}{name} {verdict}")


def _verdict(plan: Plan, sizing: Sizing, currency: str) -> str:
    verb = "adds" if sizing.measure == "added" else "earns"
    gain = f"{verb} {money(plan['added_profit'] - plan['fixed_cost'], currency)} a year"
    gain += " after fixed costs" if plan["fixed_cost"] else ""
    if not plan["investment"]:
        return f"comes first: it costs nothing and {gain}."
    lead, label = "comes first", RANKED_BY[sizing.rank_by]
    if (best := plan[sizing.rank_by]) is not None:
        lead = f"has the highest {label}, {money(best, currency) if label == 'NPV' else f'{best:.2%}'}"
    verdict = f"{lead}: it {gain} on {money(plan['investment'], currency)}."
    if plan["payback_years"] is None:
        return f"{verdict} It does not pay back{' in its lifetime' if sizing.lifetime_years else ''}."
    if plan["npv"] is not None and plan["npv"] < 0:
        return f"{verdict} It earns less than the discount rate, so its NPV is negative."
    return verdict


def note_method(record: Record, sizing: Sizing, days: list[Stretch]) -> None:
    note = record["notes"].append
    if sizing.measure == "added":
        units = record["capacity_units"]
        existing = ", ".join(f"{name} {amount:g} {units[name]}" for name, amount in sizing.existing.items())
        note(
            f"Added profit is a year's profit less that of the plant without the investment ({existing}). "
            "The rate of return is that, less fixed costs, over the investment."
        )
    else:
        note(
            "The rate of return is one year's profit, less fixed costs, over the investment in all capacity."
        )
    terms = (
        f"That profit falls by {as_percent(sizing.fade_per_year)} a year. " if sizing.fade_per_year else ""
    )
    if sizing.lifetime_years:
        terms += f"The investment lasts {sizing.lifetime_years} year{'s' * (sizing.lifetime_years > 1)}. "
    if sizing.discount_rate is None:
        terms += "For NPV and IRR, set sizing.lifetime_years and sizing.discount_rate. "
    else:
        terms += f"The discount rate is {as_percent(sizing.discount_rate)}. "
    note(f"{terms}Payback is not discounted, and all figures are before tax.")
    if sizing.on_typical_days:
        weights = ", ".join(f"{one.first} × {one.weight:g}" for one in days)
        record["period"] = f"{len(days)} typical day{'s' * (len(days) > 1)}"
        note(f"A year is made of these days: {weights}. Each is simulated by itself.")
    elif days[0].weight != 1:
        note(f"The period's profit is multiplied by {days[0].weight:.4g} to make a year's.")
