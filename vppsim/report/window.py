"""The charts of one plan's window: a few days at most, with the look-ahead shaded."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sim.basics.arrays import Array
from vppsim.report.figures import GREY, INK, PALETTE, SOFT, Drawing, axis, hover, line, packed, time_axis
from vppsim.report.page import Chart, Key
from vppsim.report.timelines import Curve, Panel
from vppsim.report.view import group_parts

MOST_LINES = 60


class Window:
    """`summary` is that of a bid, a plan or an explanation. The steps from `decided` on are look-ahead."""

    def __init__(
        self, summary: Mapping[str, Any], times: pd.DatetimeIndex, decided: int | None = None
    ) -> None:
        self.summary, self.times, self._decided = summary, times, decided or len(times)
        self.step_hours = summary["step_minutes"] / 60
        self.groups = group_parts(summary["assets"], summary["contracts"])
        edges = times.append(times[-1:] + pd.Timedelta(minutes=summary["step_minutes"]))
        # The hour that repeats in autumn takes no room, so that lines never run backwards.
        local = edges.tz_convert(summary["timezone"]).tz_localize(None).to_numpy("datetime64[m]")
        self._edges: list[str] = np.maximum.accumulate(local).astype(str).tolist()

    def unit(self, series: str) -> str:
        return str(self.summary["units"].get(series) or "series’ unit")

    def charts(self, panels: Sequence[Panel]) -> list[Chart]:
        return [self._chart(panel) for panel in panels if panel.curves]

    def _chart(self, panel: Panel) -> Chart:
        edges = self._edges
        drawing = Drawing(
            panel.title, time_axis() | {"range": [edges[0], edges[-1]]}, axis(panel.unit), panel.height
        )
        drawing.layout["margin"] |= {"l": 72}
        for curve in panel.curves:
            values = curve.values[: len(self.times)]
            holds = curve.style["line"]["shape"] == "hv"
            x, y = (edges, np.append(values, values[-1])) if holds else (edges[1:], values)
            told = {} if "hoverinfo" in curve.style else hover(panel.unit, 2)
            drawing.add(curve.key, curve.style | {"x": x[: len(y)], "y": packed(y)} | told)
        if self._decided < len(self.times):
            where = {"xref": "x", "yref": "y domain"}
            span = {"x0": edges[self._decided], "x1": edges[-1], "y0": 0, "y1": 1}
            shade = {
                "type": "rect",
                "fillcolor": "rgba(86,98,112,0.09)",
                "line": {"width": 0},
                "layer": "below",
            }
            label = {"x": edges[-1], "y": 1, "xanchor": "right", "yanchor": "top", "showarrow": False}
            drawing.layout["shapes"] = [where | span | shade]
            drawing.layout["annotations"] = [where | label | {"text": "look-ahead", "font": {"color": SOFT}}]
        return drawing.chart()

    def plan_panels(self, table: pd.DataFrame, net: str, label: str) -> list[Panel]:
        """From a table with the ledger's columns. That of energy, `net`, is drawn over the assets' power."""
        power, stored = Panel("Power", "MW", 280), Panel("Storage level", "MWh", 160)
        water, reserve = Panel("Water in reservoirs", "1,000 m³", 160), Panel("Reserve awarded", "MW", 160)
        for group in self.groups:
            key = Key(group.label, group.colour, "line")
            if (power_mw := total(table, group.members, "power_mw")) is not None:
                power.area(Key(group.label, group.colour), power_mw)
            if (level_mwh := total(table, group.members, "level_mwh")) is not None:
                stored.level(key, level_mwh)
            prefixes = tuple(f"{name}." for name in group.members)
            if dams := [one for one in table if one.endswith(".volume_m3") and one.startswith(prefixes)]:
                water.level(key, table[dams].sum(axis=1).to_numpy() / 1000)
        power.flow(Key(label, INK, "line"), table[net].to_numpy() / self.step_hours)
        if (delivered_mwh := total(table, list(self.summary["contracts"]), "delivered_mwh")) is not None:
            power.flow(Key("delivered to contracts", INK, "dotted"), delivered_mwh / self.step_hours)
        awarded = [name for name in table if name.endswith(".awarded_mw")]
        for name, colour in zip(awarded, spare_colours(self), strict=False):
            reserve.area(Key(name.removesuffix(".awarded_mw"), colour), table[name].to_numpy())
        return [power, stored, water, reserve]


def spare_colours(window: Window) -> list[str]:
    taken = [group.colour for group in window.groups]
    return [colour for colour in PALETTE if colour not in taken] + taken


def total(table: pd.DataFrame, names: Sequence[str], key: str) -> Array | None:
    found = [column for name in names if (column := f"{name}.{key}") in table]
    return table[found].sum(axis=1).to_numpy() if found else None


def add_sheaf(panel: Panel, label: str, rows: Array, colour: str = GREY, holds: bool = True) -> None:
    """Many thin lines under one name. Of very many, the first that differ."""
    key, (_, firsts) = Key(label, colour, "line"), np.unique(rows.round(6), axis=0, return_index=True)
    few = len(firsts) <= 5
    style = line(key, "hv" if holds else "linear", 1.4 if few else 0.8) | {"hoverinfo": "skip"}
    for row in rows[np.sort(firsts)[:MOST_LINES]]:
        panel.curves.append(Curve(key, row, style | {"opacity": 0.8 if few else 0.45}))
