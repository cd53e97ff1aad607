"""Which capacity plan is the best, and the sentences that say so and why."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from scenarios.sizing import Sizing
from vppsim.studies.capacity_plans import Conditions
from vppsim.studies.record import RANKED_BY, CapacityPlan, RankBy, Record
from vppsim.studies.sample_days import DAYS_A_YEAR, Stretch
from vppsim.studies.study import money

_MOST_YEARS_TOLD = 10
_MEAN_YEAR_DAYS = 365.25

Terms = Mapping[str, Sizing]  # by variant, the [sizing] table with what that variant sets in it


class SampledYear(NamedTuple):
    """The days that stand for a year under some conditions."""

    conditions: Conditions
    stretches: list[Stretch]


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


def name_winners(record: Record, sizing: Sizing, terms: Terms) -> None:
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
        sentences = [
            f"{subject} {_verdict(plan, terms[plan['variant']], record['currency'])}",
            _spread(plan, record["currency"]),
            _losing_variants(plan, record["plans"]),
        ]
        record["conclusion"].append(" ".join(filter(None, sentences)))


def _spread(plan: CapacityPlan, currency: str) -> str:
    """How a plan's worth depends on which data year stands for its lifetime. Empty without several."""
    years = sorted(plan["data_years"], key=lambda one: one["added_profit"])
    if len(years) < 2:
        return ""
    worst = years[0]
    best = years[-1]
    lead = f"These figures are the mean of {len(years)} data years."
    if plan["npv_std"] is None:
        return (
            f"{lead} It adds from {money(worst['added_profit'], '')} ({worst['name']}) to "
            f"{money(best['added_profit'], currency)} ({best['name']}) a year."
        )
    losses = sum((one["npv"] or 0) < 0 for one in years)
    return (
        f"{lead} Its NPV runs from {money(worst['npv'] or 0, '')} ({worst['name']}) to "
        f"{money(best['npv'] or 0, currency)} ({best['name']}), with a standard deviation of "
        f"{money(plan['npv_std'], '')}, and is negative in {losses or 'none'} of them."
    )


def _losing_variants(winner: CapacityPlan, plans: list[CapacityPlan]) -> str:
    """The variants under which a plan loses money that gains under its best one. Empty if there are none."""
    if (winner["npv"] or 0) <= 0:
        return ""
    identity = (winner["year"], winner["mix"], winner["growth"])
    alike = [plan for plan in plans if (plan["year"], plan["mix"], plan["growth"]) == identity]
    losing = [plan["variant"] for plan in alike if (plan["npv"] or 0) < 0]
    return f"Under {', '.join(losing)} its NPV is negative." if losing else ""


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
    if plan["npv"] is None or sizing.discount_rate is None or plan["npv"] >= 0:
        return verdict
    loss = f"its NPV is negative: {money(plan['npv'], currency)}."
    discount_rate = as_percent(sizing.discount_rate)
    if plan["irr"] is None or plan["irr"] >= sizing.discount_rate:  # as losses in late years can make it
        return f"{verdict} At the discount rate of {discount_rate}, {loss}"
    return f"{verdict} Its IRR, {plan['irr']:.1%}, is below the discount rate of {discount_rate}, so {loss}"


def note_terms(record: Record, sizing: Sizing, terms: Terms) -> None:
    """Adds the report's notes on how plans are valued."""
    notes = record["notes"]
    for write in (_return_note, _terms_note):
        common = write(sizing)
        notes.append(common)
        notes += [f"Under {variant}: {write(own)}" for variant, own in terms.items() if write(own) != common]
    if sizing.data_years:
        notes.append(
            f"The data years are {', '.join(sizing.data_years)}. Plans are ranked on their mean, with equal "
            "weights. A data year's own NPV is that of a lifetime of such years, so their range is wider "
            "than that of a lifetime in which good and bad years mix."
        )


def describe_days(record: Record, years: list[SampledYear], has_peak_charge: bool) -> None:
    """Records which days stand for a year, with a warning unless they are whole years."""
    periods = list(dict.fromkeys(map(_period, years)))
    record["period"] = periods[0] if len(periods) == 1 else f"{len(periods)} periods"
    names_by_note: dict[str, list[str]] = {}
    for year in years:
        name = ", ".join(filter(None, (year.conditions.variant, year.conditions.data_year)))
        names_by_note.setdefault(_days_note(year), []).append(name)
    for note, names in names_by_note.items():
        record["notes"].append(note if len(names_by_note) == 1 else f"{'; '.join(names)}: {note}")
    if has_peak_charge:
        record["notes"].append(
            "The peak charge counts once a month, on the highest import of that month's simulated days. "
            "Where those are not the whole month, its true peak may be higher, and harder to shave."
        )
    warnings = dict.fromkeys(map(_scaling_warning, years))
    record["conclusion"] += list(filter(None, warnings))[:_MOST_YEARS_TOLD]


def _period(year: SampledYear) -> str:
    conditions = year.conditions
    if conditions.sizing.on_typical_days:
        return _counted(len(year.stretches), "typical day")
    return f"{conditions.start} to {conditions.end}"


def _days_note(year: SampledYear) -> str:
    if year.conditions.sizing.on_typical_days:
        weights = ", ".join(f"{one.first} × {one.weight:g}" for one in year.stretches)
        return f"A year is made of these days: {weights}. Each is simulated by itself."
    weight = year.stretches[0].weight
    if weight == 1:
        return f"The year is {_period(year)}."
    return f"The profit of {_period(year)} is multiplied by {weight:.4g} to make a year's."


def _scaling_warning(year: SampledYear) -> str:
    """Empty if the days are whole years, in which every season has its true weight."""
    conditions = year.conditions
    if conditions.sizing.on_typical_days:
        total_days = sum(one.weight for one in year.stretches)
        is_a_year = DAYS_A_YEAR - 1 < total_days <= DAYS_A_YEAR + 1
        scaled = "a year" if is_a_year else f"a year of {total_days:g} days"
        return (
            f"Warning: {scaled} is scaled up from {_period(year)}. Other days may earn much more or less. "
            'Confirm the best plans on a whole year, with sizing.evaluation = "period".'
        )
    days = (conditions.end - conditions.start).days + 1
    whole_years = round(days / _MEAN_YEAR_DAYS)
    if whole_years and abs(days - whole_years * _MEAN_YEAR_DAYS) < 1:
        return ""
    if days > DAYS_A_YEAR:
        return (
            f"Warning: {_period(year)} is no whole number of years, so some seasons count more than others. "
            "Simulate whole years before you rely on these figures."
        )
    return (
        f"Warning: a year is scaled up from {_counted(days, 'day')}, {_period(year)}. Other seasons may "
        "earn much more or less. Simulate a whole year before you rely on these figures."
    )


def warn_of_drawdown(record: Record, drawdown: Mapping[str, float]) -> None:
    """Warns of stocks that a year of the simulated days would empty, or fill, more than once."""
    for stock, sizes in drawdown.items():
        if round(abs(sizes), 3) <= 1:
            continue
        effect = "lower" if sizes > 0 else "higher"
        verdict = "counts energy that is never paid for" if sizes > 0 else "leaves that energy unsold"
        record["conclusion"].append(
            f"Warning: the days that count leave {stock} {effect} than they found it, by up to "
            f"{abs(sizes):,.1f} times its size when scaled to a year. The profit {verdict}. "
            "Make it end where it starts, with final_mwh or final_volume_m3, or simulate a whole year."
        )


def warn_of_fade(record: Record, fading: list[str]) -> None:
    """Warns of stores that fade in the simulation, while their profit is taken to last undiminished."""
    if fading:
        record["conclusion"].append(
            f"Warning: the capacity of {', '.join(dict.fromkeys(fading))} fades, but every year of the "
            "lifetime is credited with the profit of the first. Set sizing.fade_per_year to the share of "
            "that profit which a year takes."
        )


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
