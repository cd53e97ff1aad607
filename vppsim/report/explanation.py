"""The page of one day of a run."""

import json

import numpy as np
import pandas as pd

from controllers.planning.shadow_prices import ShadowPrices
from sim.plant import DAY_AHEAD
from vppsim.jobs.explaining import MODEL, Explanation
from vppsim.jobs.market_totals import imbalance_cost
from vppsim.report import decision, incidents
from vppsim.report.figures import GREY, INK
from vppsim.report.groups import owner
from vppsim.report.page import Block, Key, Page, Section, Table, Text, Tile
from vppsim.report.panels import Panel
from vppsim.report.window import Window
from vppsim.report.wording import counted, listed, money, number

MOST_LIMITS = 25


def explanation_page(day: Explanation) -> Page:
    summary, briefing, currency = day.summary, day.briefing, day.summary["currency"]
    window, anatomy = Window(summary, briefing.plan.index, briefing.steps), briefing.anatomy
    events = [event for event in map(json.loads, day.events) if event["level"] == "warning"]
    warnings = [event for event in events if incidents.day_of(event) == summary["day"]]
    about = [
        decision.day_name(summary),
        f"{decision.market_name(summary['market'])} gate: {decision.local(briefing.moment, summary)}",
        f"Controller: {summary['controller']}",
        f"times are local ({summary['timezone']})",
    ]
    model = "The controller solved no model for this decision."
    if anatomy:
        stopped = "" if anatomy.is_optimal else " The search stopped at its limit, so a solver may find more."
        model = (
            f"The model is in {MODEL}. Its objective was {number(anatomy.objective, 2)} {currency}.{stopped}"
        )
    return Page(
        title=summary["name"],
        subtitle=" · ".join(about),
        conclusion=conclusion(day),
        cautions=summary["cautions"] + incidents.caution(warnings),
        tiles=_tiles(day, window),
        sections=[
            decision.known_section(briefing, summary),
            decision.forecast_section(briefing, window, day.outcomes),
            _bids(day),
            decision.plan_section(briefing, window),
            *([_stocks(anatomy, window), _limits(anatomy, window, briefing.steps)] if anatomy else []),
            _delivery(day),
            _cash(day),
            incidents.warnings_section(warnings),
        ],
        footer=model,
    )


def conclusion(day: Explanation) -> list[str]:
    summary, currency = day.summary, day.summary["currency"]
    cash = day.cash.drop("profit")
    # Buying less is as good as selling more, so the two count as one.
    gaps = (
        (cash["perfect"] - cash["actual"])
        .groupby(lambda n: "spot trading" if n.startswith("spot_") else n)
        .sum()
    )
    sentences = [
        f"The day made {money(summary['profit'])} {currency}, and with perfect forecasts would have made "
        f"{money(summary['perfect_profit'])}."
    ]
    if gaps.abs().max() >= 0.005:
        line = gaps.abs().idxmax()
        sentences.append(f"The largest difference is in {line}: {money(gaps[line], signed=True)} {currency}.")
    if summary["perfect_profit"] < summary["profit"] - 0.005:
        sentences.append("One day’s cash leaves out what is left in store, and an error can be a lucky one.")
    return sentences


def _tiles(day: Explanation, window: Window) -> list[Tile]:
    summary, ledger, currency = day.summary, day.actual.ledger, day.summary["currency"]
    error = (ledger["price_forecast"] - ledger["price"]).abs().mean()
    cost = imbalance_cost(ledger).sum()
    gap = money(summary["perfect_profit"] - summary["profit"], signed=True)
    return [
        Tile("Profit", money(summary["profit"]), currency),
        Tile("With perfect forecasts", money(summary["perfect_profit"]), currency, gap),
        Tile(
            "Cost of imbalance",
            money(cost),
            currency,
            f"on {number(ledger['imbalance_mwh'].abs().sum())} MWh",
        ),
        Tile(
            "Mean price",
            number(ledger["price"].mean()),
            window.unit(summary["price"]),
            f"forecast MAE {number(error)}",
        ),
    ]


def _bids(day: Explanation) -> Section:
    blocks: list[Block] = []
    for market, table in day.bids.items():
        key = "awarded_mw" if "offer_mw" in table else "position_mwh"
        won = day.actual.ledger[key if market == DAY_AHEAD else f"{market}.{key}"]
        blocks += decision.bid_blocks(market, table, day.summary, won)
    return Section("Bids", "At each auction for the day, in the order of their gates.", blocks)


def _stocks(anatomy: ShadowPrices, window: Window) -> Section:
    currency, rows, panels = window.summary["currency"], [], list[Panel]()
    for stock in anatomy.stocks:
        worth = ", ".join(dict.fromkeys(number(one) for one in stock.worth[stock.widths > 0]))
        rows.append([stock.name, stock.unit, number(stock.left), number(stock.widths.sum()), worth])
        if stock.by_step is not None and len(panels) < decision.MOST_FORECASTS:
            group, _ = owner(window.groups, f"{stock.name}.")  # a part, or a reservoir within one
            panels.append(panel := Panel(stock.name, f"{currency}/{stock.unit}", 170))
            panel.flow(Key("one more unit in store", group.colour if group else GREY, "line"), stock.by_step)
    lead = (
        "What is left at the end of the look-ahead is priced in segments, from the lowest up. A contract’s "
        "stock is how much less it could deliver later. Within the window, one more unit is worth what the "
        "plan could earn with it."
    )
    table = Table(["Stock", "Unit", "Left", "Range", f"Worth of a unit by segment, {currency}"], rows, 2)
    return Section("Stocks", lead, [table, *window.charts(panels)] if rows else [])


def _limits(anatomy: ShadowPrices, window: Window, steps: int) -> Section:
    step = pd.Timedelta(hours=window.step_hours)
    times, rows = window.times[:steps].tz_convert(window.summary["timezone"]), []
    for limit in sorted(anatomy.limits, key=lambda one: -one.gains[:steps].sum()):
        if (gains := limit.gains[:steps]).any():
            edges = np.flatnonzero(np.diff(gains > 0, prepend=False, append=False)).reshape(-1, 2)
            spells = [f"{times[first]:%H:%M}–{times[stop - 1] + step:%H:%M}" for first, stop in edges]
            spells = [spell.replace("–00:00", "–24:00") for spell in spells]
            rows.append([limit.owner, limit.name, listed(spells, 5), money(gains.sum())])
    header = ["Of", "Limit", "When", f"One more unit is worth, {window.summary['currency']}"]
    blocks: list[Block] = (
        [Table(header, rows[:MOST_LIMITS], 3)] if rows else [Text("None cost the plan anything.")]
    )
    if rows[MOST_LIMITS:]:
        blocks.append(Text(f"{counted(len(rows) - MOST_LIMITS, 'lesser limit')} would follow."))
    lead = (
        "Those that cost the plan money. The worth is the sum of their shadow prices: the most that one more "
        "MW or MWh in each of these steps would gain, with every unit switched as planned."
    )
    return Section("Limits that bound", lead, blocks)


def _delivery(day: Explanation) -> Section:
    ledger = day.actual.ledger
    window = Window(day.summary, ledger.index)
    sold = {
        name: course.ledger[[one for one in course.ledger if one.rpartition(".")[2] == "position_mwh"]].sum(
            axis=1
        )
        for name, course in (("actual", day.actual), ("perfect", day.perfect))
    }
    panels = window.plan_panels(ledger.assign(sold=sold["actual"]), "sold", "sold in all markets")
    panels.append(both := Panel("Sold in all markets", "MW", 190))
    both.flow(Key("as it was", INK, "line"), sold["actual"].to_numpy() / window.step_hours)
    both.flow(Key("with perfect forecasts", GREY, "dotted"), sold["perfect"].to_numpy() / window.step_hours)
    return Section(
        "Delivery", "What then happened, after any later trades and re-dispatch.", window.charts(panels)
    )


def _cash(day: Explanation) -> Section:
    rows = [
        [
            line.replace("spot_", "spot ", line.startswith("spot_")),
            money(actual),
            money(perfect),
            money(perfect - actual, signed=True),
        ]
        for line, actual, perfect in day.cash.itertuples()
        if line == "profit" or max(abs(actual), abs(perfect)) >= 0.005
    ]
    header = [day.summary["currency"], "As it was", "With perfect forecasts", "Difference"]
    states = {
        "As the day began": day.actual.began,
        "As it ended": day.actual.ended,
        "Began, with perfect forecasts": day.perfect.began,
        "Ended, with perfect forecasts": day.perfect.ended,
    }
    lead = (
        "The same controller, from the same state at the day’s first gate. Cash leaves out what is in "
        "store, so compare the states too: perfect forecasts may earn less today and more tomorrow."
    )
    return Section("Cash", lead, [Table(header, rows[:-1], total=rows[-1]), *decision.state_table(states)])
