"""Which capacity plan is the best, and the sentences that say so and why."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from scenarios.sizing import Sizing
from vppsim.studies.capacity_plans import Stretch
from vppsim.studies.record import RANKED_BY, CapacityPlan, RankBy, Record
from vppsim.studies.study import money

_MOST_YEARS_TOLD = 10


class Merit(NamedTuple):
    """What plans are sorted by. More is better."""

    figure: float  # the one that `rank_by` names
    yearly_gain: float  # added profit less fixed costs, which breaks ties


def as_percent(rates: float | Mapping[str, float]) -> str:
    """A rate as "9%", or a table of rates as "wet 9%, dry 10%"."""
    if isinstance(rates, Mapping):
        return ", ".join(f"{name} {as_percent(rate)}" for name, rate in rates.items())
    return f"{100 * rates:.6g}%"


def merit(plan: Mapping[str, Any], rank_by: RankBy) -> Merit:
    """How good a plan is, also where it lacks the figure that plans are ranked by."""
    if "error" in plan:
        return Merit(-math.inf, -math.inf)
    gain = plan["added_profit"] - plan["fixed_cost"]
    if plan[rank_by] is not None:
        return Merit(plan[rank_by], gain)
    if plan["investment"]:
        return Merit(-math.inf, gain)
    # A plan that costs nothing has no rate: it is first if it gains, at 0% if it is even, and else last.
    if abs(gain) < 0.01:
        return Merit(0.0, gain)
    return Merit(math.copysign(math.inf, gain), gain)


def name_winners(record: Record, sizing: Sizing) -> None:
    """Adds a sentence on each year's best plan to the conclusion."""
    winners: dict[int, CapacityPlan] = {}
    for plan in sorted(record["plans"], key=lambda one: merit(one, sizing.rank_by), reverse=True):
        winners.setdefault(plan["year"], plan)
    for year, plan in sorted(winners.items())[:_MOST_YEARS_TOLD]:
        subject = f"In year {year}, {plan['mix']}" if sizing.years else plan["mix"]
        if year:
            subject += f" growing by {plan['growth']} a year"
        if plan["variant"]:
            subject += f", under {plan['variant']},"
        record["conclusion"].append(f"{subject} {_verdict(plan, sizing, record['currency'])}")


def _verdict(plan: CapacityPlan, sizing: Sizing, currency: str) -> str:
    """What a winner gains and whether it pays back, as the rest of a sentence that begins with its name."""
    verb = "adds" if sizing.measure == "added" else "earns"
    gain = f"{verb} {money(plan['added_profit'] - plan['fixed_cost'], currency)} a year"
    if plan["fixed_cost"]:
        gain += " after fixed costs"
    if not plan["investment"]:
        return f"comes first: it costs nothing and {gain}."

    figure = plan[sizing.rank_by]
    if figure is None:
        lead = "comes first"
    else:
        shown = money(figure, currency) if sizing.rank_by == "npv" else f"{figure:.2%}"
        lead = f"has the highest {RANKED_BY[sizing.rank_by]}, {shown}"
    verdict = f"{lead}: it {gain} on {money(plan['investment'], currency)}."
    if plan["payback_years"] is None:
        return f"{verdict} It does not pay back{' in its lifetime' if sizing.lifetime_years else ''}."
    if plan["npv"] is not None and plan["npv"] < 0:
        return f"{verdict} It earns less than the discount rate, so its NPV is negative."
    return verdict


def note_method(record: Record, sizing: Sizing, days: list[Stretch]) -> None:
    """Adds the report's notes on how plans are valued, and on the days that stand for a year."""
    notes = record["notes"]
    notes.append(_return_note(sizing))
    notes.append(_terms_note(sizing))
    if sizing.on_typical_days:
        record["period"] = _counted(len(days), "typical day")
        weights = ", ".join(f"{one.first} × {one.weight:g}" for one in days)
        notes.append(f"A year is made of these days: {weights}. Each is simulated by itself.")
    elif days[0].weight != 1:
        notes.append(f"The period's profit is multiplied by {days[0].weight:.4g} to make a year's.")


def _return_note(sizing: Sizing) -> str:
    if sizing.measure == "whole":
        return (
            "The rate of return is one year's profit, less fixed costs, over the investment in all capacity."
        )
    existing = ", ".join(
        f"{name} {amount:g} {sizing.technologies[name].unit}" for name, amount in sizing.existing.items()
    )
    return (
        f"Added profit is a year's profit less that of the plant without the investment ({existing}). "
        "The rate of return is that, less fixed costs, over the investment."
    )


def _terms_note(sizing: Sizing) -> str:
    sentences = []
    if sizing.fade_per_year:
        sentences.append(f"That profit falls by {as_percent(sizing.fade_per_year)} a year.")
    if sizing.lifetime_years:
        sentences.append(f"The investment lasts {_counted(sizing.lifetime_years, 'year')}.")
    if sizing.discount_rate is None:
        sentences.append("For NPV and IRR, set sizing.lifetime_years and sizing.discount_rate.")
    else:
        sentences.append(f"The discount rate is {as_percent(sizing.discount_rate)}.")
    sentences.append("Payback is not discounted, and all figures are before tax.")
    return " ".join(sentences)


def _counted(number: int, noun: str) -> str:
    return f"{number} {noun}s" if number > 1 else f"{number} {noun}"
