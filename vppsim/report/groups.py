"""The plant's parts as charts draw them: in groups, each with its colour."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from sim.basics.arrays import Array
from vppsim.report.figures import BLUE, GREEN, OLIVE, ORANGE, PALETTE, PINK, RED, SAND, SKY, WINE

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


def spare_colours(groups: Sequence[Group]) -> list[str]:
    """The groups' own come last, so that a market shares one only in a large plant."""
    taken = [group.colour for group in groups]
    return [colour for colour in PALETTE if colour not in taken] + taken


def owner(groups: Sequence[Group], column: str) -> tuple[Group | None, str]:
    """Splits `NAME.key`. Both may hold dots, so the longest name that fits wins."""
    name = column
    while "." in name:
        name = name.rpartition(".")[0]
        for group in groups:
            if name in group.members:
                return group, column[len(name) + 1 :]
    return None, column


def total(table: pd.DataFrame, names: Sequence[str], key: str) -> Array | None:
    """The sum of `NAME.key` over the parts that have such a column."""
    found = [table[column].to_numpy(float) for name in names if (column := f"{name}.{key}") in table]
    return sum(found[1:], found[0]) if found else None
