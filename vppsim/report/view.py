"""A run as its report reads it: local times, and the plant's parts with their colours."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle

import numpy as np

from sim.basics.arrays import Array
from vppsim.jobs.market_totals import imbalance_cost
from vppsim.report.figures import BLUE, GREEN, OLIVE, ORANGE, PALETTE, PINK, RED, SAND, SKY, WINE
from vppsim.result import Run

MOST_ASSETS, MOST_CONTRACTS = 7, 3  # together, the palette
_BY_KIND = {
    "renewable": SKY,
    "storage": PINK,
    "thermal": RED,
    "cascade": BLUE,
    "load": SAND,
    "site": OLIVE,
    "flexible": WINE,
}
MARKET_LINES = ("spot_sales", "spot_purchases", "imbalance", "metering")


@dataclass(frozen=True)
class Group:
    """Parts that are drawn as one. In a small plant each part is a group."""

    label: str
    members: Sequence[str]
    colour: str


def _gather(kinds: Mapping[str, str], most: int, noun: str) -> list[tuple[str, list[str]]]:
    if len(kinds) <= most:
        return [(name, [name]) for name in kinds]
    by_kind: dict[str, list[str]] = {}
    for name, kind in kinds.items():
        by_kind.setdefault(kind.rpartition(":")[2], []).append(name)
    found = list(by_kind.items())
    if len(found) > most:
        found[most - 1 :] = [("other", [name for _, names in found[most - 1 :] for name in names])]
    return [(f"{len(names)} {kind} {noun}" if names[1:] else names[0], names) for kind, names in found]


def group_parts(assets: Mapping[str, str], contracts: Mapping[str, str]) -> list[Group]:
    """Colours follow from names and kinds alone, so every run of a plant has the same ones."""
    found = _gather(assets, MOST_ASSETS, "assets") + _gather(contracts, MOST_CONTRACTS, "contracts")
    wishes = [
        ORANGE
        if assets.get(names[0]) == "renewable" and re.search("solar|pv|sun", label, re.IGNORECASE)
        else _BY_KIND.get(assets.get(names[0], ""), GREEN if names[0] in contracts else "")
        for label, names in found
    ]
    spare = (colour for colour in PALETTE if colour not in wishes)
    return [
        Group(label, names, wish if wish and wish not in wishes[:position] else next(spare))
        for position, ((label, names), wish) in enumerate(zip(found, wishes, strict=True))
    ]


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
        # The parts' colours come last, so that a market shares one only in a large plant.
        taken = [group.colour for group in self.groups]
        colours = [one for one in PALETTE if one not in taken] + taken
        self.market_colours = dict(zip(run.summary.get("markets", {}), cycle(colours), strict=False))
        self.clock = run.ledger.index.tz_convert(self.timezone).tz_localize(None).to_numpy("datetime64[m]")
        self.days, self._day_of_step = np.unique(self.clock.astype("datetime64[D]"), return_inverse=True)

    def __getitem__(self, column: str) -> Array:
        values: Array = self.ledger[column].to_numpy(float)
        return values

    def total(self, names: Sequence[str], key: str) -> Array | None:
        """The sum of `NAME.key` over the parts that have such a column."""
        found = [self[f"{name}.{key}"] for name in names if f"{name}.{key}" in self.ledger]
        return np.sum(found, axis=0) if found else None

    def by_day(self, values: Array) -> Array:
        return np.bincount(self._day_of_step, values).astype(float)

    def daily_mean(self, values: Array) -> Array:
        return self.by_day(values) / np.bincount(self._day_of_step)

    def owner(self, column: str) -> tuple[Group | None, str]:
        """Splits `NAME.key`. Both may hold dots, so the longest name that fits wins."""
        name = column
        while "." in name:
            name = name.rpartition(".")[0]
            if name in self.group_of:
                return self.group_of[name], column[len(name) + 1 :]
        return None, column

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
