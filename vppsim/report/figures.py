"""Plotly figures as plain dicts: building them through plotly's classes takes longer than a run."""

import base64
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vppsim.report.page import Chart, LegendEntry

Json = dict[str, Any]

INK = "#1c2530"  # for the main line of a chart
SOFT = "#566270"  # for labels
RULE = "#e8ebef"  # for grid lines
GREY = "#98a2ad"
# Okabe and Ito's colours for colour-blind readers.
BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
PINK = "#cc79a7"
SKY = "#56b4e9"
RED = "#d55e00"
# Some of Paul Tol's muted ones, which suit them too.
INDIGO = "#332288"
WINE = "#882255"
OLIVE = "#999933"
SAND = "#ddcc77"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, INDIGO, WINE, OLIVE, SAND)

STEPPED = "hv"  # Plotly's shape for a line that holds each value until the next point
NOISE = 1e-6  # a series that stays within this of zero is not worth drawing

_FONT = '-apple-system, "Segoe UI", Roboto, "Liberation Sans", sans-serif'
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "%": "&#37;"})


def literal(text: str, longest: int = 40) -> str:
    """Escapes a user's text for Plotly, which would read tags, entities and `%{...}` in it.

    Plotly does not wrap text, so one of more than `longest` characters loses its middle.
    """
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text.translate(_ENTITIES)


def packed(values: ArrayLike, dtype: str = "f4") -> Json:
    """Returns numbers as a Plotly typed array, in base64. Money needs the precision of "f8"."""
    raw = np.asarray(values, f"<{dtype}").tobytes()
    return {"dtype": dtype, "bdata": base64.b64encode(raw).decode()}


def axis(title: str) -> Json:
    """Returns the layout of an axis that does not zoom."""
    return {
        "title": {"text": literal(title, 60), "standoff": 6},
        "ticklabelstandoff": 4,
        "gridcolor": RULE,
        "zerolinecolor": GREY,
        "automargin": True,
        "fixedrange": True,
    }


def time_axis(title: str = "") -> Json:
    """Returns the layout of an axis of dates, which zooms."""
    dates = {"type": "date", "fixedrange": False, "tickangle": 0, "hoverformat": "%a %-d %b %Y, %H:%M"}
    return axis(title) | dates


class Drawing:
    """Gathers a chart's traces, layout and legend. The legend is HTML, which wraps on a phone."""

    def __init__(self, title: str, xaxis: Json, yaxis: Json, height_px: int) -> None:
        self.title = title
        self.traces: list[Json] = []
        self.legend: list[LegendEntry] = []
        self.layout: Json = {
            "height": height_px,
            "margin": {"l": 56, "r": 12, "t": 8, "b": 40},
            "font": {"family": _FONT, "color": SOFT},
            "hoverlabel": {"bgcolor": "#fff", "bordercolor": GREY, "font": {"color": INK}, "namelength": -1},
            "hovermode": "x unified",
            "showlegend": False,
            "xaxis": xaxis,
            "yaxis": yaxis,
        }

    def add(self, entry: LegendEntry, trace: Json) -> None:
        """Adds a trace under a legend entry, which several traces may share."""
        if entry not in self.legend:
            self.legend.append(entry)
        naming = {"name": literal(entry.label), "legendgroup": str(self.legend.index(entry))}
        self.traces.append(naming | trace)

    def chart(self) -> Chart:
        """Returns what was drawn, as a block of a page. Bars and areas are measured from zero."""
        for trace in self.traces:
            if trace.get("type") == "bar" or "stackgroup" in trace:
                value_axis = "xaxis" if trace.get("orientation") == "h" else "yaxis"
                self.layout[value_axis] = self.layout[value_axis] | {"rangemode": "tozero"}
        return Chart(self.title, {"data": self.traces, "layout": self.layout}, self.legend)


def line(entry: LegendEntry, shape: str = "linear", width: float = 1.6) -> Json:
    """Returns the style of a line trace that looks like its legend entry."""
    dash = "3px,2px" if entry.mark == "dotted" else "solid"
    return {
        "type": "scatter",
        "mode": "lines",
        "line": {"color": entry.colour, "width": width, "shape": shape, "dash": dash},
    }


def hover(unit: str, decimals: int) -> Json:
    """Returns the part of a trace that shows its value and unit under the pointer."""
    return {"hovertemplate": f"%{{y:,.{decimals}f}} {literal(unit)}"}
