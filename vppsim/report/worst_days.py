"""The days that earned least, and why."""

from dataclasses import dataclass

import numpy as np

from sim.basics.arrays import Array
from vppsim.report.incidents import Event, day_of, title
from vppsim.report.page import Day, Section
from vppsim.report.view import MARKET_LINES, View
from vppsim.report.wording import long_date, money, number

MOST_DAYS = 5


@dataclass(frozen=True)
class Condition:
    """Something that shapes a day's profit. It is mentioned on days when it is unusual."""

    words: str
    unit: str
    daily: Array
    only_if_high: bool = False  # a small error explains no bad day

    def unusual(self, day: int) -> float:
        """In mean absolute deviations, which a few spikes do not swamp."""
        gaps = np.abs(self.daily - self.daily.mean())
        if self.only_if_high and self.daily[day] < self.daily.mean():
            return 0.0
        return float(gaps[day] / gaps.mean()) if gaps.mean() > 1e-6 else 0.0

    def clause(self, day: int) -> str:
        return f"{self.words} {number(self.daily[day])} {self.unit} (usually {number(self.daily.mean())})"


def profit_parts(view: View) -> list[tuple[str, Array]]:
    """Daily amounts that add up to profit. Imbalance counts as traded at spot, with its cost apart."""
    cost = view.by_day(view.imbalance_cost)
    market = [line for line in view.cash_lines if line.group is None and line.key in MARKET_LINES]
    trading = sum((cash.daily for cash in market), cost)
    own = [(cash.label, cash.daily) for cash in view.cash_lines if all(cash is not one for one in market)]
    return [("spot trading", trading), ("imbalance", -cost), *own]


def _conditions(view: View) -> list[Condition]:
    price_error = view.daily_mean(np.abs(view["price_forecast"] - view["price"]))
    imbalance_mwh = view.by_day(np.abs(view["imbalance_mwh"]))
    found = [
        Condition("The price averaged", view.price_unit, view.daily_mean(view["price"])),
        Condition("the price forecast was off by", view.price_unit, price_error, only_if_high=True),
        Condition("imbalance came to", "MWh", imbalance_mwh, only_if_high=True),
    ]
    for group in view.groups:
        if (power_mw := view.total(group.members, "power_mw")) is not None:
            net_mwh = view.by_day(power_mw) * view.step_hours
            words, sign = ("drew a net", -1) if net_mwh.mean() < 0 else ("produced", 1)
            found.append(Condition(f"{group.label} {words}", "MWh", sign * net_mwh))
    return found


def _command(view: View, day: str) -> str:
    """Without the folder's path, so that a page which is passed on does not give that away."""
    return "" if view.summary["controller"] == "optimum" else f"vppsim explain . --day {day}"


def worst_days_section(view: View, warnings: list[Event]) -> Section:
    profit, parts, conditions = view.daily_profit, profit_parts(view), _conditions(view)
    days = []
    for day in np.argsort(profit, kind="stable")[:MOST_DAYS].tolist():
        if (shortfall := profit.mean() - profit[day]) < 0.005:
            break
        gaps = [(daily[day] - daily.mean(), label, daily) for label, daily in parts]
        gaps.sort(key=lambda gap: gap[0])
        causes = [
            f"{money(-gap)} {view.currency} worse on {label}: "
            f"{money(daily[day])} against {money(daily.mean())}"
            for rank, (gap, label, daily) in enumerate(gaps[:3])
            if rank == 0 or -gap >= 0.1 * shortfall
        ]
        price, *others = conditions
        others.sort(key=lambda one: -one.unusual(day))
        told = [price, *(one for one in others[:3] if one.unusual(day) >= 1)]
        date = view.days[day].item()
        sentences = ["; ".join(condition.clause(day) for condition in told) + "."]
        sentences += dict.fromkeys(f"{title(event)}." for event in warnings if day_of(event) == str(date))
        earned = f"{money(profit[day])} {view.currency}"
        label, told_of = f"{date:%a} {long_date(date)}", " ".join(sentences)
        days.append(Day(str(date), label, earned, causes, told_of, _command(view, str(date))))
    lead = (
        f"Each is set against the average day, which made {money(profit.mean())} {view.currency}: "
        "first the cash lines that fell furthest short, then what was unusual. To see why, give its "
        "command in the run’s folder."
    )
    return Section("Worst days", lead, days)
