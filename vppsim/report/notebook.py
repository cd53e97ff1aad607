"""A result in a notebook: a section of its report as a Plotly figure, and the report's top as a summary."""

from html import escape
from typing import Any

import pandas as pd

from sim.basics.errors import InputError, suggest
from vppsim.report.figures import Json, literal
from vppsim.report.page import Chart, Section, Timeline
from vppsim.report.pages import page_of

_MAIN = ("Dispatch", "Plan")
_GAP_PX = 36  # above each chart, for its title


def summary_html(result: Any) -> str:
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
    import plotly.graph_objects as go

    drawn = {one.title: charts for one in page_of(result).sections if (charts := _charts(one))}
    if not drawn:
        raise InputError("This result has no chart.")
    wanted = section or next((title for title in _MAIN if title in drawn), next(iter(drawn)))
    if (title := next((one for one in drawn if one.lower() == wanted.lower()), None)) is None:
        raise InputError(f"There are no charts under '{wanted}'. {suggest(wanted, drawn)}")
    return go.Figure(_stacked(drawn[title]))


def _charts(section: Section) -> list[Chart]:
    return [
        chart
        for block in section.blocks
        for chart in (
            block.charts if isinstance(block, Timeline) else [block] if isinstance(block, Chart) else []
        )
    ]


def _stacked(charts: list[Chart]) -> Json:
    """One above the other. Those over time zoom together."""
    heights = [chart.figure["layout"]["height"] + _GAP_PX for chart in charts]
    layout: Json = {"annotations": [], "shapes": []}
    traces, named, top = [], set(), sum(heights)
    in_step = all(chart.figure["layout"]["xaxis"].get("type") == "date" for chart in charts)
    for number, (chart, height) in enumerate(zip(charts, heights, strict=True), 1):
        own, n = dict(chart.figure["layout"]), "" if number == 1 else str(number)
        domain = [(top - height + 44) / sum(heights), (top - _GAP_PX + 8) / sum(heights)]
        layout[f"xaxis{n}"] = (
            own.pop("xaxis") | {"anchor": f"y{n}"} | ({"matches": "x"} if n and in_step else {})
        )
        layout[f"yaxis{n}"] = own.pop("yaxis") | {"anchor": f"x{n}", "domain": domain}
        for kind in ("annotations", "shapes"):
            layout[kind] += [mark | _references(mark, n) for mark in own.pop(kind, ())]
        place = {
            "xref": "paper",
            "yref": "paper",
            "x": 0,
            "y": domain[1],
            "xanchor": "left",
            "yanchor": "bottom",
        }
        layout["annotations"].append(
            place | {"text": f"<b>{literal(chart.title, 90)}</b>", "showarrow": False}
        )
        layout, top = own | layout, top - height
        for trace in chart.figure["data"]:
            key = chart.legend[int(trace["legendgroup"])] if chart.legend and "legendgroup" in trace else None
            group = key and f"{key.label} {key.colour}"
            shown = {"legendgroup": group, "showlegend": key is not None and group not in named}
            traces.append(trace | _at_step_ends(trace) | shown | {"xaxis": f"x{n}", "yaxis": f"y{n}"})
            named.add(group)
    whole = {
        "height": sum(heights),
        "showlegend": True,
        "template": "plotly_white",
        "legend": {"tracegroupgap": 0},
    }
    layout["margin"] = layout["margin"] | {"t": 32}  # for Plotly's own buttons
    return {"data": traces, "layout": layout | whole}


def _references(mark: Json, n: str) -> Json:
    def moved(letter: str) -> str:
        reference = mark.get(f"{letter}ref", letter)
        return f"{letter}{n}{'' if reference == letter else ' domain'}"

    return {"xref": moved("x"), "yref": moved("y")}


def _at_step_ends(trace: Json) -> Json:
    """A timeline's levels, which the page's script moves."""
    if "x0" not in trace or trace["line"]["shape"] == "hv":
        return {}
    return {"x0": str(pd.Timestamp(trace["x0"]) + pd.Timedelta(milliseconds=trace["dx"]))}
