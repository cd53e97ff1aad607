"""The sections that the pages of a bid and of an explained day share."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from sim.plant import DAY_AHEAD, States
from vppsim.jobs.measured import dotted
from vppsim.jobs.tracing import DecisionTrace
from vppsim.report.figures import BLUE, GREY, INK
from vppsim.report.groups import spare_colours
from vppsim.report.page import Block, Key, Section, Table, Text
from vppsim.report.panels import Panel, add_sheaf
from vppsim.report.window import Window
from vppsim.report.wording import MISSING, counted, long_date, number

Summary = Mapping[str, Any]

MOST_FORECASTS, MOST_ROWS = 8, 600
_KNOWN = {
    "measured": "once measured",
    "auction": "with its auction’s results",
    "day_ahead": "at the day-ahead gate",
    "always": "always",
}


def local(moment: Any, summary: Summary) -> str:
    if pd.isna(moment):
        return MISSING
    there = moment.tz_convert(summary["timezone"])
    return f"{there:%a} {long_date(there)}, {there:%H:%M}"


def day_name(summary: Summary) -> str:
    day = date.fromisoformat(summary["day"])
    return f"{day:%a} {long_date(day)}"


def market_name(market: str) -> str:
    return "day-ahead" if market == DAY_AHEAD else market


def state_table(states: Mapping[str, States], measured: list[str] | None = None) -> list[Table]:
    """A column for each of several moments."""

    def shown(value: Any) -> str:
        if isinstance(value, list):
            return ", ".join(map(shown, value[:8])) + "…" * (len(value) > 8) or MISSING
        return str(value) if not isinstance(value, float) else number(value)

    columns = [dotted(one) for one in states.values()]
    rows = [
        [key + " (measured)" * (key in (measured or ())), *(shown(one.get(key, MISSING)) for one in columns)]
        for key in columns[0]
    ]
    return [Table(["State", *states], rows, folded="Every state" * (len(rows) > 16))] if rows else []


def known_section(briefing: DecisionTrace, summary: Summary) -> Section:
    rows = [
        [name, _KNOWN.get(known, known), local(until, summary)]
        for name, known, until in briefing.known.itertuples()
    ]
    states = {
        "Then": briefing.state,
        f"Expected by {local(briefing.plan.index[0], summary)}": briefing.projected_state,
    }
    blocks: list[Block] = [Table(["Series", "Becomes known", "Had values until"], rows, 3)]
    lead = f"At {local(briefing.moment, summary)}."
    return Section("What was known", lead, [*blocks, *state_table(states, summary.get("measured"))])


def forecast_section(
    briefing: DecisionTrace, window: Window, outcomes: pd.DataFrame | None = None
) -> Section:
    panels: list[Panel] = []
    for name, forecast in briefing.forecasts.items():
        is_exact = (
            outcomes is not None and np.allclose(forecast, outcomes[name]) and name != window.summary["price"]
        )
        if not is_exact and len(panels) < MOST_FORECASTS:
            panels.append(panel := Panel(name, window.unit(name), 190))
            if (scenarios := briefing.scenarios.get(name)) is not None:
                add_sheaf(panel, counted(scenarios.shape[1], "scenario"), scenarios.to_numpy().T)
            panel.flow(Key("forecast", INK, "dotted"), forecast.to_numpy())
            if outcomes is not None:
                panel.flow(Key("outcome", BLUE, "line"), outcomes[name].to_numpy())
    lead = "Those that the decision asked for." + " It used no scenarios." * (not briefing.scenarios)
    return Section("Forecasts", lead, window.charts(panels))


def plan_section(briefing: DecisionTrace, window: Window) -> Section:
    lead = "What the plant is expected to do, on the forecasts. Power into the grid is above zero."
    if "offer_mw" in briefing.bid:
        lead += " An offer of reserve changes no plan in force; this is the one that would hold all of it."
    elif "from_price" in briefing.bid or "group" in briefing.bid:
        lead += " It is made again once the auction’s results are out."
    return Section(
        "Plan", lead, window.charts(window.plan_panels(briefing.plan, "net_mwh", "net, for the markets"))
    )


def describe_bid(table: pd.DataFrame) -> str:
    if "offer_mw" in table:
        if table.empty:
            return "Offer no reserve."
        by_block = table["offer_mw"].groupby("time").sum()
        return f"Offer up to {number(by_block.max())} MW in {counted(len(by_block), 'block')}."
    if "group" in table:
        groups, profiles = table["group"].nunique(), table.groupby(["group", "profile"]).ngroups
        return f"Bid {counted(profiles, 'profile')} in {counted(groups, 'exclusive group')}."
    if "from_price" in table:
        return f"Bid a price-quantity curve for each of {counted(table.index.nunique(), 'step')}."
    sold, bought = table["bid_mwh"].clip(0).sum(), -table["bid_mwh"].clip(None, 0).sum()
    return f"Sell {number(sold)} MWh and buy {number(bought)} MWh." if sold or bought else "Trade nothing."


def bid_blocks(
    market: str, table: pd.DataFrame, summary: Summary, won: pd.Series | None = None
) -> list[Block]:
    """A chart, and the bid's rows folded. `won` is by step, in the bid's own unit."""
    if table.empty or not table.get("bid_mwh", table.get("offer_mw")).any():
        return [Text(f"{market_name(market)}: {describe_bid(table)}")]
    minutes = f"{summary['step_minutes']}min"
    if "offer_mw" in table:
        ends = table.index + pd.to_timedelta(table["hours"].to_numpy(), "h")
        times = pd.date_range(table.index[0], ends[-1], freq=minutes, inclusive="left")
        panel = Panel(market, "MW", 170)
        offered = [table["offer_mw"][(table.index <= time) & (time < ends)].sum() for time in times]
        panel.flow(Key("offered", INK, "dotted"), np.array(offered))
    else:
        times, panel = table.index.unique(), Panel(f"{market_name(market)}, sold above zero", "MWh", 220)
        _draw_energy(panel, table, Window(summary, times), is_alone=won is None)
    if won is not None:
        panel.flow(Key("won", BLUE, "line"), won.reindex(times).to_numpy())
    clocks = table.index[:MOST_ROWS].tz_convert(summary["timezone"]).strftime("%H:%M")
    cells = (
        table[:MOST_ROWS]
        .astype(object)
        .map(lambda v: "" if pd.isna(v) else number(v, 0 if type(v) is int else 3))
    )
    cut = f", the first {MOST_ROWS} of {len(table):,} rows" * (len(table) > MOST_ROWS)
    rows = [[clock, *row] for clock, row in zip(clocks, cells.to_numpy().tolist(), strict=True)]
    return [*Window(summary, times).charts([panel]), Table(["time", *table], rows, folded=f"As a table{cut}")]


def _draw_energy(panel: Panel, table: pd.DataFrame, window: Window, is_alone: bool) -> None:
    base = (table[table["group"].isna()] if "group" in table else table)["bid_mwh"].groupby("time")
    least, most = base.min().to_numpy(), base.max().to_numpy()
    if "from_price" in table:
        panel.flow(Key("at the lowest prices", GREY, "line"), least)
        panel.flow(Key("at the highest prices", INK, "dotted"), most)
    elif is_alone and "group" not in table:
        panel.area(Key("bid", BLUE), most)
    elif most.any():
        panel.flow(Key("bid", INK, "dotted"), most)
    groups = table.groupby("group") if "group" in table else ()
    for (group, own), colour in zip(groups, spare_colours(window.groups)[::-1], strict=False):
        profiles = own["bid_mwh"].to_numpy().reshape(-1, len(window.times))
        add_sheaf(panel, f"group {group}: one of {counted(len(profiles), 'profile')}", profiles, colour)
