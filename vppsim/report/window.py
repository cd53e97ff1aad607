"""The charts of one plan's window: a few days at most, with the look-ahead shaded."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vppsim.report.figures import SOFT, Drawing, axis, hover, packed, time_axis
from vppsim.report.groups import group_parts, spare_colours
from vppsim.report.page import Chart, Key
from vppsim.report.panels import Panel, plant_panels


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
        """The plant's panels, and the reserve that it was awarded."""
        plant = plant_panels(table, self.groups, list(self.summary["contracts"]), self.step_hours, net, label)
        reserve = Panel("Reserve awarded", "MW", 160)
        awarded = [name for name in table if name.endswith(".awarded_mw")]
        for name, colour in zip(awarded, spare_colours(self.groups), strict=False):
            reserve.area(Key(name.removesuffix(".awarded_mw"), colour), table[name].to_numpy())
        return [*plant, reserve]
