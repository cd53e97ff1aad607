"""The plant's assets and contracts as charts draw them: in at most ten groups, each with its colour."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from sim.basics.arrays import Array
from vppsim.report.figures import BLUE, GREEN, OLIVE, ORANGE, PALETTE, PINK, RED, SAND, SKY, WINE

# Together these use up the palette.
MAX_ASSET_GROUPS = 7
MAX_CONTRACT_GROUPS = 3
_COLOUR_OF_KIND = {
    "renewable": SKY,
    "storage": PINK,
    "thermal": RED,
    "cascade": BLUE,
    "load": SAND,
    "site": OLIVE,
    "flexible": WINE,
}


@dataclass(frozen=True)
class PartGroup:
    """Assets or contracts that are drawn as one. In a small plant each is a group of its own."""

    label: str
    members: Sequence[str]
    colour: str


def short_kind(kind: str) -> str:
    """Returns a part's kind without the file of a user's own class: "own.py:Pump" gives "Pump"."""
    return kind.rpartition(":")[2]


def group_parts(assets: Mapping[str, str], contracts: Mapping[str, str]) -> list[PartGroup]:
    """Groups and colours the assets and the contracts, each given as its kind by name.

    Colours follow from names and kinds alone, so every run of a plant has the same ones.
    """
    asset_groups = _gather(assets, MAX_ASSET_GROUPS, "assets")
    contract_groups = _gather(contracts, MAX_CONTRACT_GROUPS, "contracts")
    preferred = [_preferred_colour(label, assets[members[0]]) for label, members in asset_groups]
    preferred += [GREEN] * len(contract_groups)
    spare = [colour for colour in PALETTE if colour not in preferred]
    groups: list[PartGroup] = []
    for (label, members), colour in zip(asset_groups + contract_groups, preferred, strict=True):
        if colour is None or colour in preferred[: len(groups)]:
            colour = spare.pop(0)
        groups.append(PartGroup(label, members, colour))
    return groups


def _gather(kinds: Mapping[str, str], most: int, noun: str) -> list[tuple[str, list[str]]]:
    """Returns up to `most` groups as (label, members): one for each part, or else one for each kind."""
    if len(kinds) <= most:
        return [(name, [name]) for name in kinds]
    by_kind: dict[str, list[str]] = {}
    for name, kind in kinds.items():
        by_kind.setdefault(short_kind(kind), []).append(name)
    groups = list(by_kind.items())
    if len(groups) > most:
        others = [name for _, members in groups[most - 1 :] for name in members]
        groups[most - 1 :] = [("other", others)]
    labelled = []
    for kind, members in groups:
        label = f"{len(members)} {kind} {noun}" if len(members) > 1 else members[0]
        labelled.append((label, members))
    return labelled


def _preferred_colour(label: str, kind: str) -> str | None:
    # Readers expect solar power in orange. Only its name tells it from wind, and only a colour depends on it.
    if kind == "renewable" and re.search("solar|pv|sun", label, re.IGNORECASE):
        return ORANGE
    return _COLOUR_OF_KIND.get(kind)


def spare_colours(groups: Sequence[PartGroup]) -> list[str]:
    """Returns the palette for markets. The groups' colours come last, so only a large plant shares any."""
    taken = [group.colour for group in groups]
    return [colour for colour in PALETTE if colour not in taken] + taken


def split_column(groups: Sequence[PartGroup], column: str) -> tuple[PartGroup | None, str]:
    """Splits a ledger column `NAME.key` into the group of the part NAME, and the key.

    Both may hold dots, so the longest name that fits wins. A column of no part gives None and the column.
    """
    name = column
    while "." in name:
        name = name.rpartition(".")[0]
        for group in groups:
            if name in group.members:
                return group, column[len(name) + 1 :]
    return None, column


def group_of_column(groups: Sequence[PartGroup], column: str) -> PartGroup | None:
    """Returns the group of the part that a ledger column belongs to, if it belongs to one."""
    group, _ = split_column(groups, column)
    return group


def total(table: pd.DataFrame, names: Sequence[str], key: str) -> Array | None:
    """Returns the sum of `NAME.key` over those named parts that have such a column, or None if none has."""
    columns = [f"{name}.{key}" for name in names]
    found = [table[column].to_numpy(float) for column in columns if column in table]
    return sum(found[1:], found[0]) if found else None
