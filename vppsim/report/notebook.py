"""A result in a notebook: a section of its report as a Plotly figure, and the report's top as a summary."""

from html import escape
from typing import Any

import pandas as pd

from sim.basics.errors import InputError, suggest
from vppsim.report.figures import STEPPED, Json, literal
from vppsim.report.page import Chart, Section, Timeline
from vppsim.report.pages import page_of

_MAIN_SECTIONS = ("Dispatch", "Plan")
_TITLE_PX = 36  # added above each chart
_TOP_MARGIN_PX = 8  # of each chart, below its title
_X_AXIS_PX = 44  # at the foot of each chart
_BUTTONS_PX = 32  # above the whole figure, for Plotly's own buttons


def summary_html(result: Any) -> str:
    """Returns the title, conclusion, cautions and headline figures of a result's report as HTML."""
    page = page_of(result)
    tiles = "".join(
        f"<tr><th>{escape(tile.label)}</th><td>{escape(tile.value)} {escape(tile.unit)}</td>"
        f"<td>{escape(tile.detail)}</td></tr>"
        for tile in page.tiles
    )
    sentences = "".join(f"<p>{escape(text)}</p>" for text in (*page.conclusion, *page.cautions))
    top = f"<p><b>{escape(page.title)}</b> · {escape(page.subtitle)}</p>"
    return f"<div>{top}{sentences}<table>{tiles}</table></div>"


def figure_of(result: Any, section: str | None) -> Any:
    """Returns the charts of one section of a result's report as a Plotly figure.

    `section` is a title in any case. By default it is the main section, or else the first that has a chart.
    """
    import plotly.graph_objects as go

    charts_by_title = {}
    for page_section in page_of(result).sections:
        charts = _charts(page_section)
        if charts:
            charts_by_title[page_section.title] = charts
    if not charts_by_title:
        raise InputError("This result has no chart.")
    defaults = [title for title in (*_MAIN_SECTIONS, *charts_by_title) if title in charts_by_title]
    wanted = section or defaults[0]
    for title, charts in charts_by_title.items():
        if title.lower() == wanted.lower():
            return go.Figure(_stacked(charts))
    raise InputError(f"There are no charts under '{wanted}'. {suggest(wanted, charts_by_title)}")


def _charts(section: Section) -> list[Chart]:
    charts: list[Chart] = []
    for block in section.blocks:
        if isinstance(block, Timeline):
            charts += block.charts
        elif isinstance(block, Chart):
            charts.append(block)
    return charts


def _stacked(charts: list[Chart]) -> Json:
    """Returns one figure with the charts one above the other. If all are over time, they zoom together.

    Each chart gets axes of its own. Plotly names them x and y, then x2 and y2, and so on, and places them
    by their `domain`: a range in shares of the figure's height, from the bottom up.
    """
    heights_px = [chart.figure["layout"]["height"] + _TITLE_PX for chart in charts]
    total_px = sum(heights_px)
    share_time = all(chart.figure["layout"]["xaxis"].get("type") == "date" for chart in charts)
    layout: Json = {"annotations": [], "shapes": []}
    traces: list[Json] = []
    in_legend: set[str] = set()
    top_px = total_px
    for number, (chart, height_px) in enumerate(zip(charts, heights_px, strict=True), 1):
        suffix = "" if number == 1 else str(number)
        domain_bottom = (top_px - height_px + _X_AXIS_PX) / total_px
        domain_top = (top_px - _TITLE_PX + _TOP_MARGIN_PX) / total_px
        top_px -= height_px

        own = dict(chart.figure["layout"])
        layout[f"xaxis{suffix}"] = own.pop("xaxis") | {"anchor": f"y{suffix}"}
        if share_time and number > 1:
            layout[f"xaxis{suffix}"]["matches"] = "x"
        domain = [domain_bottom, domain_top]
        layout[f"yaxis{suffix}"] = own.pop("yaxis") | {"anchor": f"x{suffix}", "domain": domain}
        for kind in ("annotations", "shapes"):
            layout[kind] += [_mark_on_axes(mark, suffix) for mark in own.pop(kind, ())]
        layout["annotations"].append(_title_annotation(chart.title, domain_top))
        layout = own | layout  # for any other setting, the first chart that has it decides
        traces += _traces_on_axes(chart, suffix, in_legend)

    layout["margin"] = layout["margin"] | {"t": _BUTTONS_PX}
    layout |= {
        "height": total_px,
        "showlegend": True,
        "template": "plotly_white",
        "legend": {"tracegroupgap": 0},
    }
    return {"data": traces, "layout": layout}


def _title_annotation(title: str, y: float) -> Json:
    return {
        "xref": "paper",
        "yref": "paper",
        "x": 0,
        "y": y,
        "xanchor": "left",
        "yanchor": "bottom",
        "text": f"<b>{literal(title, 90)}</b>",
        "showarrow": False,
    }


def _mark_on_axes(mark: Json, suffix: str) -> Json:
    """Returns an annotation or a shape that refers to the axes with this suffix, or to their domain."""
    moved = dict(mark)
    for letter in ("x", "y"):
        is_in_data_units = mark.get(f"{letter}ref", letter) == letter
        moved[f"{letter}ref"] = f"{letter}{suffix}" if is_in_data_units else f"{letter}{suffix} domain"
    return moved


def _traces_on_axes(chart: Chart, suffix: str, in_legend: set[str]) -> list[Json]:
    """Returns a chart's traces on the axes with this suffix. `in_legend` collects the entries shown."""
    traces = []
    for trace in chart.figure["data"]:
        legend: Json = {"legendgroup": None, "showlegend": False}
        if chart.legend and "legendgroup" in trace:
            entry = chart.legend[int(trace["legendgroup"])]
            group = f"{entry.label} {entry.colour}"
            legend = {"legendgroup": group, "showlegend": group not in in_legend}
            in_legend.add(group)
        traces.append(
            _with_levels_at_step_ends(trace) | legend | {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}"}
        )
    return traces


def _with_levels_at_step_ends(trace: Json) -> Json:
    """Moves a timeline's level, such as a state of charge, one step later. On a page, page.js does that."""
    is_level = "x0" in trace and trace["line"]["shape"] != STEPPED
    if not is_level:
        return trace
    first_end = pd.Timestamp(trace["x0"]) + pd.Timedelta(milliseconds=trace["dx"])
    return trace | {"x0": str(first_end)}
