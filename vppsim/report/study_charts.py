"""The charts of a study."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from vppsim.report.figures import BLUE, GREY, INK, ORANGE, PALETTE, RULE, Drawing, Json, axis, literal
from vppsim.report.page import Chart, Key
from vppsim.report.wording import interval, money, percent

if TYPE_CHECKING:
    from vppsim.studies.record import Curve, Interval, Plan, RankBy, Ranked, Shortfall

_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x")


def _label(name: str, figure: str) -> str:
    lines = textwrap.wrap(name, 40, break_on_hyphens=False, max_lines=4, placeholder="…")
    return f"<b>{'<br>'.join(map(literal, lines))}</b>  {literal(figure)}"


def _rows(title: str, unit: str, labels: Sequence[str]) -> Drawing:
    """A row for each label, which is written above its mark so that a phone has room for both."""
    row_px = 46 + 17 * max(label.count("<br>") for label in labels)
    yaxis = {"range": [len(labels) - 1 + 16 / row_px, 12 / row_px - 1], "tickvals": list(range(len(labels)))}
    yaxis_look = {"showticklabels": False, "zeroline": False, "gridcolor": RULE, "fixedrange": True}
    xaxis = axis(unit) | {"tickangle": 0, "showgrid": False, "ticks": "outside", "tickcolor": GREY}
    drawing = Drawing(title, xaxis, yaxis | yaxis_look, 56 + row_px * len(labels))
    place = {"xref": "paper", "x": 0, "xanchor": "left", "yanchor": "bottom", "yshift": 9, "showarrow": False}
    look = {"font": {"color": INK, "size": 13}, "bgcolor": "#fff", "borderpad": 0, "align": "left"}
    drawing.layout |= {
        "hovermode": "closest",
        "margin": {"l": 12, "r": 16, "t": 4, "b": 48},
        "annotations": [place | look | {"y": row, "text": text} for row, text in enumerate(labels)],
    }
    return drawing


def _whiskers(intervals: Sequence["Interval"], colour: str) -> Json:
    return {
        "type": "data",
        "array": [None if one["high"] is None else one["high"] - one["value"] for one in intervals],
        "arrayminus": [None if one["low"] is None else one["value"] - one["low"] for one in intervals],
        "color": colour,
        "thickness": 1.6,
        "width": 4,
    }


def _hover_texts(texts: Sequence[str]) -> Json:
    return {"hovertext": list(texts), "hoverinfo": "text"}


def ranking_chart(ranking: Sequence["Ranked"], currency: str) -> Chart:
    labels = [_label(one["name"], money(one["profit"])) for one in ranking]
    drawing = _rows("Profit, and the gap to the first", f"Profit less the first one’s, {currency}", labels)
    for sees_future, key, symbol in (
        (False, Key("knows only the past", BLUE), "circle"),
        (True, Key("sees the future", ORANGE), "diamond"),
    ):
        if rows := [row for row, one in enumerate(ranking) if one["sees_future"] == sees_future]:
            gaps = [ranking[row]["difference"] for row in rows]
            trace = {
                "type": "scatter",
                "mode": "markers",
                "x": [gap["value"] for gap in gaps],
                "y": rows,
                "marker": {"color": key.colour, "size": 10, "symbol": symbol},
                "error_x": _whiskers(gaps, key.colour),
            }
            drawing.add(key, trace | _hover_texts([f"{interval(gap)} {literal(currency)}" for gap in gaps]))
    if not any(one["sees_future"] for one in ranking):
        drawing.legend.clear()
    return drawing.chart()


def shortfall_chart(shortfalls: Sequence["Shortfall"], causes: Sequence[str], currency: str) -> Chart:
    labels = [_label(one["controller"], money(one["total"])) for one in shortfalls]
    drawing = _rows("Shortfall by cause", f"Shortfall from the optimum, {currency}", labels)
    drawing.layout["barmode"] = "relative"
    for position, cause in enumerate(causes):
        key = Key(cause, GREY if cause == "interaction" else PALETTE[position % len(PALETTE)])
        amounts = [amount_of(one, cause) for one in shortfalls]
        bars = {
            "type": "bar",
            "orientation": "h",
            "x": amounts,
            "y": list(range(len(amounts))),
            "width": 0.3,
        }
        texts = [f"{literal(cause)}: {money(amount)} {literal(currency)}" for amount in amounts]
        marker = {"color": key.colour, "line": {"color": "#fff", "width": 1}}
        drawing.add(key, bars | {"marker": marker} | _hover_texts(texts))
    return drawing.chart()


def amount_of(shortfall: "Shortfall", cause: str) -> float | None:
    return next((part["amount"] for part in shortfall["parts"] if part["label"] == cause), None)


def curve_chart(curves: Sequence["Curve"], currency: str) -> Chart:
    """Curves of one key, which differ in what is held."""
    first = curves[0]
    drawing = Drawing(f"Varying {first['key']}", axis(first["x_label"]), axis(f"Profit, {currency}"), 320)
    drawing.layout["hovermode"] = "closest"
    drawing.layout["xaxis"] |= {"zeroline": False}
    for position, curve in enumerate(curves):
        colour, points = PALETTE[position % len(PALETTE)], curve["points"]
        profits = [point["profit"] for point in points]
        trace = {
            "type": "scatter",
            "mode": "lines+markers",
            "x": [point["x"] for point in points],
            "y": [profit["value"] for profit in profits],
            "line": {"color": colour, "width": 2},
            "marker": {"size": 8, "symbol": _SYMBOLS[position % len(_SYMBOLS)]},
            "error_y": _whiskers(profits, colour),
        }
        texts = [
            f"{literal(curve['key'])} = {literal(point['label'])}<br>"
            f"{interval(point['profit'], signed=False)} {literal(currency)}"
            for point in points
        ]
        drawing.add(Key(curve["held"], colour, "line"), trace | _hover_texts(texts))
    if not first["held"]:
        drawing.legend.clear()
    return drawing.chart()


def plan_chart(
    title: str, plans: Sequence["Plan"], mixes: Sequence[str], rank_by: "RankBy", currency: str
) -> Chart:
    """A mix keeps its colour in every year and variant."""
    values, is_money = [plan[rank_by] for plan in plans], rank_by == "npv"
    figures = [money(value) if is_money else percent(value, 2) for value in values]
    labels = [_label(plan_name(plan), figure) for plan, figure in zip(plans, figures, strict=True)]
    units = {"rate_of_return": "Rate of return, % a year", "irr": "IRR, % a year", "npv": f"NPV, {currency}"}
    drawing = _rows(title, units[rank_by], labels)
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": [value if is_money or value is None else 100 * value for value in values],
        "y": list(range(len(plans))),
        "width": 0.3,
        "marker": {"color": [PALETTE[mixes.index(plan["mix"]) % len(PALETTE)] for plan in plans]},
    }
    drawing.traces.append(bars | _hover_texts([literal(figure) for figure in figures]))
    return drawing.chart()


def plan_name(plan: "Plan") -> str:
    return f"{plan['mix']}, growth {plan['growth']}" if plan["year"] else plan["mix"]
