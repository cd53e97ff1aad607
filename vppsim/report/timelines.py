"""The charts of a run that follow it step by step."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from sim.basics.arrays import Array
from vppsim.report.figures import GREY, INK, Drawing, axis, hover, line, packed, time_axis
from vppsim.report.page import Key, Timeline
from vppsim.report.panels import Curve, Panel, plant_panels
from vppsim.report.view import View

MOST_VALUES = 780_000  # 4.2 MB in base64, beside 4.8 MB of Plotly
MOST_FORECASTS = 4
_MINUTES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60, 120, 180, 240, 360, 720, 1440)


def dispatch_panels(view: View) -> list[Panel]:
    contracts = list(view.summary["contracts"])
    power, stored, water = plant_panels(
        view.ledger, view.groups, contracts, view.step_hours, "position_mwh", "sold day-ahead"
    )
    price = Panel("Price", view.price_unit, 170)
    price.flow(Key("day-ahead price", INK, "line"), view["price"])
    imbalance = Panel("Imbalance", "MW", 150)
    if np.abs(view["imbalance_mwh"]).max() > 1e-6:
        key = Key("surplus above zero, deficit below", GREY)
        style = line(key, "hv", 0) | {"fill": "tozeroy", "fillcolor": GREY, "name": "imbalance"}
        imbalance.curves.append(Curve(key, view["imbalance_mwh"] / view.step_hours, style))
    return [panel for panel in (power, price, stored, water, imbalance) if panel.curves]


def series_unit(view: View, name: str) -> tuple[str, str]:
    """Its unit and colour. The ledger gives a series no unit, but most reappear in a column with one."""
    if f"{name}.actual" not in view.ledger:
        return view.price_unit, GREY
    actual = view[f"{name}.actual"]
    sample = np.flatnonzero(actual)[:: max(1, len(actual) // 200)]
    for column in view.ledger if sample.size else ():
        unit = "MW" if column.endswith("_mw") else view.price_unit if column.endswith("_price") else ""
        if unit and (np.abs(view[column][sample] - actual[sample]) < 1e-8).mean() > 0.5:
            group = view.owner(column)[0]
            return unit, group.colour if group else GREY
    return view.summary.get("units", {}).get(name) or "series’ unit", GREY


def forecast_panels(view: View) -> list[Panel]:
    """The price, then other series in the scenario's order. Exact forecasts have nothing to show."""
    wrong = [name for name, scores in view.summary["forecasts"].items() if (scores["mae"] or 0) > 1e-6]
    panels = []
    for name in sorted(wrong, key=lambda name: f"{name}.actual" in view.ledger)[:MOST_FORECASTS]:
        is_price = f"{name}.actual" not in view.ledger
        unit, colour = series_unit(view, name)
        panels.append(panel := Panel(name, unit, 180))
        panel.flow(Key("outcome", colour, "line"), view["price" if is_price else f"{name}.actual"])
        panel.flow(Key("forecast", INK, "dotted"), view["price_forecast" if is_price else f"{name}.forecast"])
    return panels


def contract_panels(view: View) -> list[Panel]:
    panel = Panel("Balance", "MWh", 220)
    for group in view.groups:
        names = [name for name in group.members if name in view.summary["contracts"]]
        balance_mwh = view.total(names, "balance_mwh")
        if balance_mwh is not None and np.abs(balance_mwh).max() > 1e-6:
            panel.level(Key(group.label, group.colour, "line"), balance_mwh)
    return [panel] if panel.curves else []


class LocalSteps(Protocol):
    """Each step's local time, and the dates among them."""

    clock: np.ndarray
    days: np.ndarray
    step_minutes: int
    timezone: str


class Grid:
    """Even steps on the local clock, as fine as the page's size allows."""

    def __init__(self, view: LocalSteps, panels: Sequence[Panel]) -> None:
        self._view = view
        days = int((view.days[-1] - view.days[0]).astype(int)) + 1
        curves = sum(len(panel.curves) for panel in panels)
        # A longer run may make a larger page, up to three times a year's.
        most = MOST_VALUES * min(max(days / 366, 1), 3)
        fitting = (m for m in _MINUTES if m % view.step_minutes == 0 and curves * days * 1440 / m <= most)
        self.minutes = next(fitting, 1440)
        self._cell = (view.clock - view.days[0]).astype(int) // self.minutes
        self._counts = np.bincount(self._cell, minlength=days * 1440 // self.minutes)
        # A cell that the clocks skip repeats the one before it.
        filled = np.flatnonzero(self._counts)
        self._source = filled[(np.searchsorted(filled, np.arange(len(self._counts)), "right") - 1).clip(0)]

    def means(self, values: Array) -> Array:
        return np.asarray(np.bincount(self._cell, values)[self._source] / self._counts[self._source], float)

    def timeline(self, panels: Sequence[Panel], first_day: int, days: int) -> list[Timeline]:
        view, charts = self._view, []
        steps = {"x0": str(view.days[0]), "dx": self.minutes * 60_000}
        for panel in panels:
            xaxis = time_axis(f"Local time, {view.timezone}" if panel is panels[-1] else "")
            height = panel.height + (24 if panel is panels[-1] else 0)
            drawing = Drawing(panel.title, xaxis, axis(panel.unit), height)
            for curve in panel.curves:
                values = {"y": packed(self.means(curve.values))}
                drawing.add(curve.key, curve.style | steps | values | hover(panel.unit, 2))
            charts.append(drawing.chart())
        return [Timeline(charts, str(view.days[first_day]), days)] if charts else []
