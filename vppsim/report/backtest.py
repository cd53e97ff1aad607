"""The report of a back-test."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vppsim.report.figures import BLUE, GREY, INK, ORANGE, SKY, Drawing, axis, hover, line
from vppsim.report.page import Chart, Key, Page, Section, Table, Text, Tile
from vppsim.report.panels import Curve, Panel
from vppsim.report.timelines import Grid
from vppsim.report.wording import counted, number, percent, period

SCORE_LABELS = {
    "mae": "MAE",
    "rmse": "RMSE",
    "bias": "Bias (forecast less actual)",
    "rmae": "rMAE (against last week)",
    "crps": "CRPS of the scenarios",
    "coverage_80": "Inside the 80% interval",
    "pinball": "Pinball loss",
    "calibration_error": "Calibration error",
    "fallback_days": "Days with a fallback",
}
_UNIT = "series’ unit"
_CALIBRATION = (
    "On the diagonal, each quantile lies above its own share of the outcomes. A flatter line means intervals "
    "that are too narrow, and a higher one a forecast that runs high."
)


@dataclass
class _Clock:
    clock: np.ndarray
    days: np.ndarray
    step_minutes: int
    timezone: str


def backtest_page(table: pd.DataFrame, summary: dict[str, Any]) -> Page:
    """From what `forecast.csv` and `scores.json` hold."""
    # Release 0.1.0 stored no clock.
    zone = summary.get("timezone", "UTC")
    minutes = summary.get("step_minutes") or (table.index[1] - table.index[0]).seconds // 60
    local = table.index.tz_convert(zone).tz_localize(None)
    clock = local.to_numpy("datetime64[m]")
    times = _Clock(clock, np.unique(clock.astype("datetime64[D]")), minutes, zone)
    rivals = {"forecast": summary} | ({"against": summary["against"]} if "against" in summary else {})
    keys = {
        role: Key(f"{role}: {one['method']}", colour, "line")
        for (role, one), colour in zip(rivals.items(), (BLUE, ORANGE), strict=False)
    }
    panels = [_panel(table, summary["series"], keys)]
    about = [f"Back-test of {summary['method']}", period(summary["start"], summary["end"])]
    return Page(
        title=f"{summary['name']}: {summary['series']}",
        subtitle=" · ".join([*about, f"{minutes}-minute steps", f"times are local ({zone})"]),
        conclusion=_conclusion(summary),
        cautions=_cautions(summary, list(rivals.values())),
        tiles=[
            Tile(label, _shown(key, summary[key]))
            for key, label in SCORE_LABELS.items()
            if key in ("mae", "rmae", "coverage_80", "pinball") and key in summary
        ],
        sections=[
            Section(
                "Forecast",
                "Each day as it was forecast at its gate.",
                Grid(times, panels).timeline(panels, 0, 7),
            ),
            Section("Calibration", _CALIBRATION, _calibration(rivals, keys)),
            Section("Errors", "", [_by_hour(table, local.hour, keys)]),
            Section("Scores", "", [_scores(rivals)]),
            Section("Notes on the data", "", [Text(note) for note in summary["notes"]]),
        ],
    )


def verdict(summary: dict[str, Any]) -> str:
    """Which of two methods is the better, in words."""
    test = summary["diebold_mariano"]
    if test["p_value"] is None:
        return "Diebold-Mariano: the daily errors are too few or too alike to test."
    better = summary["method"] if test["statistic"] < 0 else summary["against"]["method"]
    finding = f"{better} is more accurate" if test["p_value"] < 0.05 else "the difference is within noise"
    return f"Diebold-Mariano on daily MAE: {finding} (p = {test['p_value']:.2g})."


def _shown(key: str, value: float | None) -> str:
    if key in ("coverage_80", "calibration_error"):
        return percent(value)
    if key == "fallback_days":
        return number(value, 0)
    return number(value, 4 if value and abs(value) < 0.1 else None, signed=key == "bias")


def _conclusion(summary: dict[str, Any]) -> list[str]:
    miss = f"The forecast missed by {_shown('mae', summary['mae'])} on average"
    if summary["rmae"] is not None:
        miss += f", {percent(summary['rmae'], 0)} of the miss from repeating last week"
    held = f"Its 80% interval held {percent(summary['coverage_80'], 0)} of the outcomes."
    return [f"{miss}.", f"{held} {verdict(summary)}" if "against" in summary else held]


def _cautions(summary: dict[str, Any], rivals: list[dict[str, Any]]) -> list[str]:
    cautions = [f"The {one['method']} forecast sees the future." for one in rivals if one["sees_future"]]
    if days := summary["fallback_days"]:
        cautions.append(f"On {counted(days, 'day')} the forecast fell back to a simpler method.")
    return cautions


def _panel(table: pd.DataFrame, series: str, keys: dict[str, Key]) -> Panel:
    panel, band = Panel(series, _UNIT, 320), Key("80% interval", f"{SKY}55")
    for name, fill in (("p10", "none"), ("p90", "tonexty")):
        style = line(band, "hv", 0) | {"fill": fill, "fillcolor": band.colour, "name": name}
        panel.curves.append(Curve(band, table[name].to_numpy(), style))
    for role, key in keys.items():
        panel.flow(key, table[role].to_numpy())
    panel.flow(Key("outcome", INK, "line"), table["actual"].to_numpy())
    return panel


def _calibration(rivals: dict[str, dict[str, Any]], keys: dict[str, Key]) -> list[Chart]:
    if "calibration" not in rivals["forecast"]:
        return []
    drawing = Drawing("Outcomes below each quantile", axis("Quantile, %"), axis("% of outcomes"), 320)
    levels = [float(column[1:]) for column in rivals["forecast"]["calibration"]]
    ideal = Key("ideal", GREY, "dotted")
    drawing.add(ideal, line(ideal) | {"x": [0, 100], "y": [0, 100], "hoverinfo": "skip"})
    for role, one in rivals.items():
        points = {"x": levels, "y": [100 * share for share in one["calibration"].values()]}
        marks = {"mode": "lines+markers"} if len(levels) < 20 else {}
        drawing.add(keys[role], line(keys[role], width=2) | marks | points | hover("%", 1))
    return [drawing.chart()]


def _by_hour(table: pd.DataFrame, hours: pd.Index, keys: dict[str, Key]) -> Chart:
    yaxis = axis(_UNIT) | {"rangemode": "tozero"}
    drawing = Drawing("Mean absolute error by time of day", axis("Local hour"), yaxis, 240)
    for role, key in keys.items():
        misses = (table[role] - table["actual"]).abs().groupby(hours).mean().dropna()
        drawing.add(
            key, line(key, width=2) | {"x": misses.index.tolist(), "y": misses.tolist()} | hover("", 3)
        )
    return drawing.chart()


def _scores(rivals: dict[str, dict[str, Any]]) -> Table:
    rows = [
        [label, *(_shown(key, one[key]) for one in rivals.values())]
        for key, label in SCORE_LABELS.items()
        if key in rivals["forecast"]
    ]
    return Table(["Score", *(one["method"] for one in rivals.values())], rows)
