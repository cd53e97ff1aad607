"""A run as its report reads it: local times, days and cash lines."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle

import numpy as np

from sim.basics.arrays import Array
from vppsim.jobs.market_totals import imbalance_cost
from vppsim.report.groups import Group, group_parts, owner, spare_colours, total
from vppsim.result import Run

MARKET_LINES = ("spot_sales", "spot_purchases", "imbalance", "metering")


class View:
    def __init__(self, run: Run) -> None:
        self.run, self.summary, self.ledger = run, run.summary, run.ledger
        self.currency: str = run.summary["currency"]
        self.price_unit = f"{self.currency}/MWh"
        self.timezone: str = run.summary["time"]["timezone"]
        self.step_minutes: int = run.summary["time"]["step_minutes"]
        self.step_hours = self.step_minutes / 60
        self.groups = group_parts(run.summary["assets"], run.summary["contracts"])
        self.group_of = {name: group for group in self.groups for name in group.members}
        markets = run.summary.get("markets", {})
        self.market_colours = dict(zip(markets, cycle(spare_colours(self.groups)), strict=False))
        self.clock = run.ledger.index.tz_convert(self.timezone).tz_localize(None).to_numpy("datetime64[m]")
        self.days, self._day_of_step = np.unique(self.clock.astype("datetime64[D]"), return_inverse=True)

    def __getitem__(self, column: str) -> Array:
        values: Array = self.ledger[column].to_numpy(float)
        return values

    def total(self, names: Sequence[str], key: str) -> Array | None:
        return total(self.ledger, names, key)

    def by_day(self, values: Array) -> Array:
        return np.bincount(self._day_of_step, values).astype(float)

    def daily_mean(self, values: Array) -> Array:
        return self.by_day(values) / np.bincount(self._day_of_step)

    def owner(self, column: str) -> tuple[Group | None, str]:
        return owner(self.groups, column)

    @cached_property
    def daily_profit(self) -> Array:
        return self.by_day(self["profit"])

    @cached_property
    def imbalance_cost(self) -> Array:
        return imbalance_cost(self.ledger)

    @cached_property
    def cash_lines(self) -> list["CashLine"]:
        """Summed over each group's members. Lines that are always zero are left out."""
        lines: dict[tuple[int, str], CashLine] = {}
        for name in self.summary["cash"]:
            if np.abs(amounts := self[f"cash.{name}"]).max() > 1e-6:
                group, key = self.owner(name)
                place = (self.groups.index(group) if group else -1, key)
                before = lines[place].daily if place in lines else 0.0
                lines[place] = CashLine(group, key, before + self.by_day(amounts))
        return [lines[place] for place in sorted(lines, key=lambda place: place[0])]


@dataclass(frozen=True)
class CashLine:
    group: Group | None
    key: str
    daily: Array

    @property
    def label(self) -> str:
        words = self.key.replace("_", " ")
        if self.group is None:
            return " ".join(self.key.rsplit(".", 1)) if "." in self.key else words
        return f"{words} ({self.group.label})" if self.group.members[1:] else f"{self.group.label} {words}"
