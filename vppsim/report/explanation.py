"""The page that explains one day of a run: what was known, planned and delivered, and what that cost."""

import json

import numpy as np
import pandas as pd

from controllers.planning.shadow_prices import ShadowPrices
from sim.basics.arrays import Mask
from sim.plant import DAY_AHEAD
from vppsim.jobs.explaining import MODEL, Explanation
from vppsim.jobs.market_totals import imbalance_cost
from vppsim.report import decision, incidents
from vppsim.report.figures import GREY, INK
from vppsim.report.groups import group_of_column
from vppsim.report.page import Block, LegendEntry, Page, Section, Table, Text, Tile
from vppsim.report.panels import Panel
from vppsim.report.time_axes import Horizon
from vppsim.report.wording import HALF_CENT, counted, listed, money, number

MAX_LIMITS = 25
_SPOT_LABELS = {"spot_sales": "spot sales", "spot_purchases": "spot purchases"}


def explanation_page(day: Explanation) -> Page:
    """Returns the page of an explained day."""
    summary = day.summary
    trace = day.trace
    shadow_prices = trace.shadow_prices
    horizon = Horizon(summary, trace.plan.index, trace.steps)
    warnings = [
        event
        for event in map(json.loads, day.events)
        if event["level"] == "warning" and incidents.day_of(event) == summary["day"]
    ]
    about = [
        decision.day_name(summary),
        f"{decision.market_name(summary['market'])} gate: {decision.local_time(trace.moment, summary)}",
        f"Controller: {summary['controller']}",
        f"times are local ({summary['timezone']})",
    ]
    sections = [
        decision.known_section(trace, summary),
        decision.forecast_section(trace, horizon, day.outcomes),
        _bids_section(day),
        decision.plan_section(trace, horizon),
    ]
    if shadow_prices:
        sections.append(_stocks_section(shadow_prices, horizon))
        sections.append(_limits_section(shadow_prices, horizon, trace.steps))
    sections += [_delivery_section(day), _cash_section(day), incidents.warnings_section(warnings)]
    return Page(
        title=summary["name"],
        subtitle=" · ".join(about),
        conclusion=conclusion(day),
        cautions=summary["cautions"] + incidents.caution(warnings),
        tiles=_tiles(day, horizon),
        sections=sections,
        footer=_footer(shadow_prices, summary["currency"]),
    )


def conclusion(day: Explanation) -> list[str]:
    """Returns sentences that set the day's profit against that with perfect forecasts."""
    profit = day.summary["profit"]
    perfect_profit = day.summary["perfect_profit"]
    currency = day.summary["currency"]
    sentences = [
        f"The day made {money(profit)} {currency}, and with perfect forecasts would have made "
        f"{money(perfect_profit)}."
    ]
    cash = day.cash.drop("profit")
    gaps = cash["perfect"] - cash["actual"]
    # Buying less is as good as selling more, so the two count as one.
    gaps = gaps.groupby(lambda name: "spot trading" if name in _SPOT_LABELS else name).sum()
    if gaps.abs().max() >= HALF_CENT:
        line = gaps.abs().idxmax()
        sentences.append(f"The largest difference is in {line}: {money(gaps[line], signed=True)} {currency}.")
    if perfect_profit < profit - HALF_CENT:
        sentences.append("One day’s cash leaves out what is left in store, and an error can be a lucky one.")
    return sentences


def _footer(shadow_prices: ShadowPrices | None, currency: str) -> str:
    if not shadow_prices:
        return "The controller solved no model for this decision."
    footer = f"The model is in {MODEL}. Its objective was {number(shadow_prices.objective, 2)} {currency}."
    if not shadow_prices.is_optimal:
        footer += " The search stopped at its limit, so a solver may find more."
    return footer


def _tiles(day: Explanation, horizon: Horizon) -> list[Tile]:
    summary = day.summary
    currency = summary["currency"]
    ledger = day.actual.ledger
    gap = money(summary["perfect_profit"] - summary["profit"], signed=True)
    cost = imbalance_cost(ledger).sum()
    imbalance_mwh = ledger["imbalance_mwh"].abs().sum()
    price_error = (ledger["price_forecast"] - ledger["price"]).abs().mean()
    price_unit = horizon.unit(summary["price"])
    return [
        Tile("Profit", money(summary["profit"]), currency),
        Tile("With perfect forecasts", money(summary["perfect_profit"]), currency, gap),
        Tile("Cost of imbalance", money(cost), currency, f"on {number(imbalance_mwh)} MWh"),
        Tile("Mean price", number(ledger["price"].mean()), price_unit, f"forecast MAE {number(price_error)}"),
    ]


def _bids_section(day: Explanation) -> Section:
    blocks: list[Block] = []
    for market, bid in day.bids.items():
        is_reserve = decision.form_of(bid) is decision.BidForm.RESERVE_OFFER
        key = "awarded_mw" if is_reserve else "position_mwh"
        won = day.actual.ledger[key if market == DAY_AHEAD else f"{market}.{key}"]
        blocks += decision.bid_blocks(market, bid, day.summary, won)
    return Section("Bids", "At each auction for the day, in the order of their gates.", blocks)


def _stocks_section(shadow_prices: ShadowPrices, horizon: Horizon) -> Section:
    """Returns each stock's terminal value, and a chart of its opportunity cost through the horizon."""
    currency = horizon.summary["currency"]
    rows = []
    panels: list[Panel] = []
    for stock in shadow_prices.stocks:
        distinct_values = dict.fromkeys(map(number, stock.worth[stock.widths > 0]))
        rows.append(
            [
                stock.name,
                stock.unit,
                number(stock.left),
                number(stock.widths.sum()),
                ", ".join(distinct_values),
            ]
        )
        if stock.by_step is not None and len(panels) < decision.MAX_PANELS:
            group = group_of_column(horizon.groups, f"{stock.name}.")  # a part, or a reservoir within one
            entry = LegendEntry("one more unit in store", group.colour if group else GREY, "line")
            panel = Panel(stock.name, f"{currency}/{stock.unit}", 170)
            panel.add_steps(entry, stock.by_step)
            panels.append(panel)
    lead = (
        "What is left at the end of the look-ahead is priced in segments, from the lowest up. A contract’s "
        "stock is how much less it could deliver later. Within the window, one more unit is worth what the "
        "plan could earn with it."
    )
    header = ["Stock", "Unit", "Left", "Range", f"Worth of a unit by segment, {currency}"]
    table = Table(header, rows, text_columns=2)
    return Section("Stocks", lead, [table, *horizon.charts(panels)] if rows else [])


def _limits_section(shadow_prices: ShadowPrices, horizon: Horizon, steps: int) -> Section:
    """Returns the binding limits of the first `steps` steps, the costliest first."""
    costliest_first = sorted(shadow_prices.limits, key=lambda one: -one.gains[:steps].sum())
    rows = []
    for limit in costliest_first:
        gains = limit.gains[:steps]
        if gains.any():
            rows.append([limit.owner, limit.name, listed(_spells(gains > 0, horizon), 5), money(gains.sum())])
    header = ["Of", "Limit", "When", f"One more unit is worth, {horizon.summary['currency']}"]
    blocks: list[Block] = []
    if rows:
        blocks.append(Table(header, rows[:MAX_LIMITS], text_columns=3))
    else:
        blocks.append(Text("None cost the plan anything."))
    if len(rows) > MAX_LIMITS:
        blocks.append(Text(f"{counted(len(rows) - MAX_LIMITS, 'lesser limit')} would follow."))
    lead = (
        "Those that cost the plan money. The worth is the sum of their shadow prices: the most that one more "
        "MW or MWh in each of these steps would gain, with every unit switched as planned."
    )
    return Section("Limits that bound", lead, blocks)


def _spells(is_binding: Mask, horizon: Horizon) -> list[str]:
    """Returns each unbroken run of true steps as local times, such as "18:00–24:00"."""
    times = horizon.times.tz_convert(horizon.summary["timezone"])
    step = pd.Timedelta(hours=horizon.step_hours)
    changes = np.flatnonzero(np.diff(is_binding, prepend=False, append=False))
    spells = []
    for first, stop in changes.reshape(-1, 2):
        end = f"{times[stop - 1] + step:%H:%M}"
        spells.append(f"{times[first]:%H:%M}–{'24:00' if end == '00:00' else end}")
    return spells


def _sold_in_all_markets_mwh(ledger: pd.DataFrame) -> pd.Series:
    positions = [column for column in ledger if column.rpartition(".")[2] == "position_mwh"]
    return ledger[positions].sum(axis=1)


def _delivery_section(day: Explanation) -> Section:
    ledger = day.actual.ledger
    horizon = Horizon(day.summary, ledger.index)
    sold_mwh = _sold_in_all_markets_mwh(ledger)
    perfect_mwh = _sold_in_all_markets_mwh(day.perfect.ledger)
    comparison = Panel("Sold in all markets", "MW", 190)
    comparison.add_steps(LegendEntry("as it was", INK, "line"), sold_mwh.to_numpy() / horizon.step_hours)
    comparison.add_steps(
        LegendEntry("with perfect forecasts", GREY, "dotted"), perfect_mwh.to_numpy() / horizon.step_hours
    )
    plant = horizon.plan_panels(ledger.assign(sold=sold_mwh), "sold", "sold in all markets")
    lead = "What then happened, after any later trades and re-dispatch."
    return Section("Delivery", lead, horizon.charts([*plant, comparison]))


def _cash_section(day: Explanation) -> Section:
    rows = []
    for line, actual, perfect in day.cash.itertuples():
        if line == "profit" or max(abs(actual), abs(perfect)) >= HALF_CENT:
            label = _SPOT_LABELS.get(line, line)
            rows.append([label, money(actual), money(perfect), money(perfect - actual, signed=True)])
    *line_rows, profit_row = rows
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
    return Section("Cash", lead, [Table(header, line_rows, total=profit_row), *decision.state_table(states)])
