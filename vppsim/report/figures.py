"""Plotly figures as plain dicts: building them through plotly's classes takes longer than a run."""

import base64
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vppsim.report.page import Chart, Key

Json = dict[str, Any]

INK, SOFT, RULE, GREY = "#1c2530", "#566270", "#e8ebef", "#98a2ad"
# Okabe and Ito's colours for colour-blind readers, then some of Paul Tol's muted ones.
BLUE, ORANGE, GREEN, PINK, SKY, RED = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"
INDIGO, WINE, OLIVE, SAND = "#332288", "#882255", "#999933", "#ddcc77"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, INDIGO, WINE, OLIVE, SAND)

_FONT = '-apple-system, "Segoe UI", Roboto, "Liberation Sans", sans-serif'
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "%": "&#37;"})


def literal(text: str, longest: int = 40) -> str:
    """Plotly reads tags, entities and `%{...}` in any text, and does not wrap it."""
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text.translate(_ENTITIES)


def packed(values: ArrayLike, dtype: str = "f4") -> Json:
    return {"dtype": dtype, "bdata": base64.b64encode(np.asarray(values, f"<{dtype}").tobytes()).decode()}


def axis(title: str) -> Json:
    return {
        "title": {"text": literal(title, 60), "standoff": 6},
        "ticklabelstandoff": 4,
        "gridcolor": RULE,
        "zerolinecolor": GREY,
        "automargin": True,
        "fixedrange": True,
    }


def time_axis(title: str = "") -> Json:
    zoom = {"type": "date", "fixedrange": False, "tickangle": 0, "hoverformat": "%a %-d %b %Y, %H:%M"}
    return axis(title) | zoom


class Drawing:
    """Gathers a chart's traces and its legend. The legend is HTML, which wraps on a phone."""

    def __init__(self, title: str, xaxis: Json, yaxis: Json, height: int) -> None:
        self.title = title
        self.traces: list[Json] = []
        self.legend: list[Key] = []
        self.layout: Json = {
            "height": height,
            "margin": {"l": 56, "r": 12, "t": 8, "b": 40},
            "font": {"family": _FONT, "color": SOFT},
            "hoverlabel": {"bgcolor": "#fff", "bordercolor": GREY, "font": {"color": INK}, "namelength": -1},
            "hovermode": "x unified",
            "showlegend": False,
            "xaxis": xaxis,
            "yaxis": yaxis,
        }

    def add(self, key: Key, trace: Json) -> None:
        if key not in self.legend:
            self.legend.append(key)
        self.traces.append({"name": literal(key.label), "legendgroup": str(self.legend.index(key))} | trace)

    def chart(self) -> Chart:
        return Chart(self.title, {"data": self.traces, "layout": self.layout}, self.legend)


def line(key: Key, shape: str = "linear", width: float = 1.6) -> Json:
    style = {"color": key.colour, "width": width, "shape": shape}
    return {
        "type": "scatter",
        "mode": "lines",
        "line": style | {"dash": "3px,2px" if key.mark == "dotted" else "solid"},
    }


def hover(unit: str, decimals: int) -> Json:
    return {"hovertemplate": f"%{{y:,.{decimals}f}} {literal(unit)}"}
