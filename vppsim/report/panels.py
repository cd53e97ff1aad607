"""What a chart over time holds, before it is set on a run's timeline or in a plan's window."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sim.basics.arrays import Array
from vppsim.report.figures import GREY, INK, Json, line
from vppsim.report.groups import Group, owner, total
from vppsim.report.page import Key

MOST_LINES = 60


@dataclass(frozen=True)
class Curve:
    key: Key
    values: Array
    style: Json


@dataclass(frozen=True)
class Panel:
    title: str
    unit: str
    height: int
    curves: list[Curve] = field(default_factory=list)

    def flow(self, key: Key, values: Array) -> None:
        """A value that holds through each step."""
        self.curves.append(Curve(key, values, line(key, "hv", 1.4)))

    def level(self, key: Key, values: Array) -> None:
        """A value at each step's end."""
        self.curves.append(Curve(key, values, line(key, width=2)))

    def area(self, key: Key, values: Array) -> None:
        """Stacked, with what is negative below zero."""
        for stack, part in (("up", values.clip(min=0)), ("down", values.clip(max=0))):
            if part.any():
                style = line(key, "hv", 0) | {"stackgroup": stack, "fillcolor": key.colour}
                self.curves.append(Curve(key, part, style))


def add_sheaf(panel: Panel, label: str, rows: Array, colour: str = GREY, holds: bool = True) -> None:
    """Many thin lines under one name. Of very many, the first that differ."""
    key, (_, firsts) = Key(label, colour, "line"), np.unique(rows.round(6), axis=0, return_index=True)
    few = len(firsts) <= 5
    style = line(key, "hv" if holds else "linear", 1.4 if few else 0.8) | {"hoverinfo": "skip"}
    for row in rows[np.sort(firsts)[:MOST_LINES]]:
        panel.curves.append(Curve(key, row, style | {"opacity": 0.8 if few else 0.45}))


def plant_panels(
    table: pd.DataFrame,
    groups: Sequence[Group],
    contracts: Sequence[str],
    step_hours: float,
    net: str,
    label: str,
) -> tuple[Panel, Panel, Panel]:
    """Power, storage and water, from a ledger's columns. That of energy, `net`, is drawn over the power."""
    power, stored = Panel("Power", "MW", 300), Panel("Storage level", "MWh", 150)
    water = Panel("Water in reservoirs", "1,000 m³", 150)
    for group in groups:
        key = Key(group.label, group.colour, "line")
        if (power_mw := total(table, group.members, "power_mw")) is not None:
            power.area(Key(group.label, group.colour), power_mw)
        if (level_mwh := total(table, group.members, "level_mwh")) is not None:
            stored.level(key, level_mwh)
        if dams := [one for one in table if one.endswith(".volume_m3") and owner(groups, one)[0] == group]:
            water.level(key, table[dams].sum(axis=1).to_numpy() / 1000)
    power.flow(Key(label, INK, "line"), table[net].to_numpy() / step_hours)
    if (delivered_mwh := total(table, contracts, "delivered_mwh")) is not None:
        power.flow(Key("delivered to contracts", INK, "dotted"), delivered_mwh / step_hours)
    return power, stored, water
