"""The charts of a study."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

from vppsim.report.figures import BLUE, GREY, INK, ORANGE, PALETTE, RULE, Drawing, Json, axis, literal
from vppsim.report.page import Chart, LegendEntry
from vppsim.report.wording import interval, money, percent

if TYPE_CHECKING:
    from vppsim.studies.record import CapacityPlan, Curve, Interval, RankBy, Ranked, Shortfall

YearFigure = Literal["npv", "added_profit"]

_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x")
_ROW_PX = 46  # for a mark and a label of one line
_LABEL_LINE_PX = 17
_MARGINS_PX = 56


def _row_label(name: str, figure: str) -> str:
    """Returns a name in bold, wrapped to at most four lines, followed by its figure."""
    lines = textwrap.wrap(name, 40, break_on_hyphens=False, max_lines=4, placeholder="…")
    return f"<b>{'<br>'.join(map(literal, lines))}</b>  {literal(figure)}"


def _drawing_in_rows(title: str, x_title: str, labels: Sequence[str]) -> Drawing:
    """Returns an empty chart with a row for each label, at y = 0, 1, … from the top.

    Each label is written above its row's mark, so that a phone has room for both.
    """
    row_px = _ROW_PX + _LABEL_LINE_PX * max(label.count("<br>") for label in labels)
    bottom = len(labels) - 1 + 16 / row_px  # 16 pixels below the last mark
    top = 12 / row_px - 1  # a row less 12 pixels above the first, for its label
    yaxis = {
        "range": [bottom, top],
        "tickvals": list(range(len(labels))),
        "showticklabels": False,
        "zeroline": False,
        "gridcolor": RULE,
        "fixedrange": True,
    }
    xaxis = axis(x_title) | {"tickangle": 0, "showgrid": False, "ticks": "outside", "tickcolor": GREY}
    drawing = Drawing(title, xaxis, yaxis, _MARGINS_PX + row_px * len(labels))
    place = {"xref": "paper", "x": 0, "xanchor": "left", "yanchor": "bottom", "yshift": 9, "showarrow": False}
    look = {"font": {"color": INK, "size": 13}, "bgcolor": "#fff", "borderpad": 0, "align": "left"}
    drawing.layout |= {
        "hovermode": "closest",
        "margin": {"l": 12, "r": 16, "t": 4, "b": 48},
        "annotations": [place | look | {"y": row, "text": text} for row, text in enumerate(labels)],
    }
    return drawing


def _row_bars(lengths: Sequence[float | None]) -> Json:
    """Returns a trace with one horizontal bar in each row."""
    return {"type": "bar", "orientation": "h", "x": lengths, "y": list(range(len(lengths))), "width": 0.3}


def _whiskers(intervals: Sequence["Interval"], colour: str) -> Json:
    """Returns Plotly's error bars for confidence intervals."""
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
    """Returns the chart of each run's profit less the first one's, with its confidence interval."""
    labels = [_row_label(run["name"], money(run["profit"])) for run in ranking]
    x_title = f"Profit less the first one’s, {currency}"
    drawing = _drawing_in_rows("Profit, and the gap to the first", x_title, labels)
    for sees_future, entry, symbol in (
        (False, LegendEntry("knows only the past", BLUE), "circle"),
        (True, LegendEntry("sees the future", ORANGE), "diamond"),
    ):
        rows = [row for row, run in enumerate(ranking) if run["sees_future"] == sees_future]
        if not rows:
            continue
        gaps = [ranking[row]["difference"] for row in rows]
        trace = {
            "type": "scatter",
            "mode": "markers",
            "x": [gap["value"] for gap in gaps],
            "y": rows,
            "marker": {"color": entry.colour, "size": 10, "symbol": symbol},
            "error_x": _whiskers(gaps, entry.colour),
        }
        drawing.add(entry, trace | _hover_texts([f"{interval(gap)} {literal(currency)}" for gap in gaps]))
    if not any(run["sees_future"] for run in ranking):
        drawing.legend.clear()
    return drawing.chart()


def shortfall_chart(shortfalls: Sequence["Shortfall"], causes: Sequence[str], currency: str) -> Chart:
    """Returns the chart of each controller's shortfall from the optimum, as a bar stacked by cause."""
    labels = [_row_label(shortfall["controller"], money(shortfall["total"])) for shortfall in shortfalls]
    drawing = _drawing_in_rows("Shortfall by cause", f"Shortfall from the optimum, {currency}", labels)
    drawing.layout["barmode"] = "relative"
    for position, cause in enumerate(causes):
        colour = GREY if cause == "interaction" else PALETTE[position % len(PALETTE)]
        amounts = [amount_of(shortfall, cause) for shortfall in shortfalls]
        texts = [f"{literal(cause)}: {money(amount)} {literal(currency)}" for amount in amounts]
        marker = {"color": colour, "line": {"color": "#fff", "width": 1}}
        drawing.add(LegendEntry(cause, colour), _row_bars(amounts) | {"marker": marker} | _hover_texts(texts))
    return drawing.chart()


def amount_of(shortfall: "Shortfall", cause: str) -> float | None:
    """Returns the part of a shortfall that has this cause, or None if it was not measured."""
    return next((part["amount"] for part in shortfall["parts"] if part["label"] == cause), None)


def curve_chart(curves: Sequence["Curve"], currency: str) -> Chart:
    """Returns the chart of profit as one key varies, with a curve for each setting of the other keys."""
    first = curves[0]
    drawing = Drawing(f"Varying {first['key']}", axis(first["x_label"]), axis(f"Profit, {currency}"), 320)
    drawing.layout["hovermode"] = "closest"
    drawing.layout["xaxis"] |= {"zeroline": False}
    for position, curve in enumerate(curves):
        colour = PALETTE[position % len(PALETTE)]
        points = curve["points"]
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
        drawing.add(LegendEntry(curve["held"], colour, "line"), trace | _hover_texts(texts))
    if not first["held"]:
        drawing.legend.clear()
    return drawing.chart()


def plan_chart(
    title: str, plans: Sequence["CapacityPlan"], mixes: Sequence[str], rank_by: "RankBy", currency: str
) -> Chart:
    """Returns a bar for each capacity plan. Its colour is its mix's place in `mixes`, so all charts agree."""
    values = [plan[rank_by] for plan in plans]
    if rank_by == "npv":
        figures = [money(value) for value in values]
        lengths = values
    else:
        figures = [percent(value, 2) for value in values]
        lengths = [None if value is None else 100 * value for value in values]
    labels = [_row_label(plan_name(plan), figure) for plan, figure in zip(plans, figures, strict=True)]
    x_titles = {
        "rate_of_return": "Rate of return, % a year",
        "irr": "IRR, % a year",
        "npv": f"NPV, {currency}",
    }
    drawing = _drawing_in_rows(title, x_titles[rank_by], labels)
    colours = [PALETTE[mixes.index(plan["mix"]) % len(PALETTE)] for plan in plans]
    texts = [literal(figure) for figure in figures]
    drawing.traces.append(_row_bars(lengths) | {"marker": {"color": colours}} | _hover_texts(texts))
    return drawing.chart()


def data_years_chart(title: str, x_title: str, plans: Sequence["CapacityPlan"], figure: YearFigure) -> Chart:
    """Returns a row for each capacity plan, with a mark for its figure in each data year."""
    labels = [_row_label(plan_name(plan), f"mean {money(plan[figure])}") for plan in plans]
    drawing = _drawing_in_rows(title, x_title, labels)
    drawing.layout["xaxis"] |= {"rangemode": "tozero"}
    for position, year in enumerate(plans[0]["data_years"]):
        colour = PALETTE[position % len(PALETTE)]
        values = [plan["data_years"][position][figure] for plan in plans]
        trace = {
            "type": "scatter",
            "mode": "markers",
            "x": values,
            "y": list(range(len(plans))),
            "marker": {"color": colour, "size": 10, "symbol": _SYMBOLS[position % len(_SYMBOLS)]},
        }
        texts = [f"{literal(year['name'])}: {money(value)}" for value in values]
        drawing.add(LegendEntry(year["name"], colour), trace | _hover_texts(texts))
    return drawing.chart()


def plan_name(plan: "CapacityPlan") -> str:
    """Returns a capacity plan's mix, with its growth rate from the first year of growth on."""
    return f"{plan['mix']}, growth {plan['growth']}" if plan["year"] else plan["mix"]
