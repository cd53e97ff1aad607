"""Where a run's money came from and went."""

import numpy as np

from vppsim.report.figures import GREY, INK, SOFT, Drawing, axis, hover, line, packed, time_axis
from vppsim.report.page import Chart, Key, Section, Table
from vppsim.report.view import View
from vppsim.report.wording import long_date, money

_MARKET_COLOURS = {"spot_sales": GREY, "spot_purchases": "#ccd2d9"}
_DAY_MS = 86_400_000


def cash_section(view: View) -> Section:
    unit, code = ("day", "D") if len(view.days) <= 31 else ("month", "M")
    periods, period_of_day = np.unique(view.days.astype(f"datetime64[{code}]"), return_inverse=True)
    dates = periods.astype("datetime64[D]")
    stamps = {"x": dates.astype(str).tolist()} | hover(view.currency, 0)
    xaxis = time_axis(f"Delivery {unit}") | {"hoverformat": "%B %Y" if code == "M" else "%a %-d %b %Y"}
    if len(periods) <= 6:  # or Plotly would tick between the bars
        ticks = {"dtick": "M1", "tickformat": "%b<br>%Y"}
        xaxis |= ticks if code == "M" else {"dtick": _DAY_MS, "tickformat": "%-d %b"}
    drawing = Drawing(f"Cash lines by {unit}", xaxis | {"showgrid": False}, axis(view.currency), 340)
    drawing.layout |= {"barmode": "relative", "bargap": 0.3}

    rows = []
    seen: list[str] = []
    for cash in view.cash_lines:
        amounts = np.bincount(period_of_day, cash.daily)
        colour = (
            cash.group.colour
            if cash.group
            else _MARKET_COLOURS.get(cash.key) or view.market_colours.get(cash.key.rpartition(".")[0], SOFT)
        )
        # A part keeps its colour, so its further lines are told apart by hatching.
        hatch = ("", "/", "x", ".", "-")[seen.count(colour) % 5]
        seen.append(colour)
        pattern = {"shape": hatch, "bgcolor": colour, "fgcolor": "#fff", "size": 5, "solidity": 0.3}
        bars = {"type": "bar", "y": packed(amounts, "f8"), "marker": {"color": colour, "pattern": pattern}}
        drawing.add(Key(cash.label, colour, "hatched" if hatch else "area"), bars | stamps)
        rows.append([cash.label, *map(money, [amounts.sum(), *amounts])])
    profit, key = np.bincount(period_of_day, view.daily_profit), Key("profit", INK, "line")
    markers = {"mode": "lines+markers" if len(periods) <= 36 else "lines", "y": packed(profit, "f8")}
    drawing.add(key, line(key) | stamps | markers)

    labels = [f"{day:%b %Y}" if code == "M" else long_date(day) for day in dates.tolist()]
    table = Table(
        [view.currency, "Total", *labels],
        rows,
        folded=f"Cash lines by {unit}, as a table",
        total=["profit", *map(money, [view.run.profit, *profit])],
    )
    lead = "Income is above zero and costs are below. Click a name in a legend to hide it."
    return Section("Cash", lead, [drawing.chart(), table, _cumulative(view)])


def _cumulative(view: View) -> Chart:
    drawing = Drawing("Cumulative profit", time_axis(f"Date, {view.timezone}"), axis(view.currency), 230)
    if len(view.days) * 1440 // view.step_minutes <= 1000:
        ends, amounts = view.clock + np.timedelta64(view.step_minutes, "m"), view["profit"]
    else:
        ends, amounts = view.days + np.timedelta64(1, "D"), view.daily_profit
    trace = {
        "name": "Profit until then",
        "x": [str(view.days[0]), *ends.astype(str).tolist()],
        "y": packed(np.append(0.0, amounts.cumsum()), "f8"),
        "fill": "tozeroy",
        "fillcolor": "rgba(28,37,48,0.06)",
    }
    drawing.traces.append(line(Key("", INK), width=2) | trace | hover(view.currency, 0))
    return drawing.chart()
