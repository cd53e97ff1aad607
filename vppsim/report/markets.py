"""The intraday and reserve markets in a run's report."""

from vppsim.report.figures import GREY
from vppsim.report.page import Key, Table
from vppsim.report.panels import Panel
from vppsim.report.view import View
from vppsim.report.wording import money, number, percent

LEAD = "Added is a market’s cash, less what its energy was worth at the day-ahead price."


def market_tables(view: View) -> list[Table]:
    markets, cash, currency = view.summary.get("markets", {}), view.summary["cash"], view.currency
    if not markets:
        return []
    energy, spot = view.summary["energy"], cash["spot_sales"] + cash["spot_purchases"]
    rows = [["day-ahead", money(spot), "", number(energy["sold_mwh"]), number(energy["bought_mwh"])]]
    for name, one in markets.items():
        traded = [number(one[key]) if key in one else "" for key in ("sold_mwh", "bought_mwh")]
        rows.append([name, money(one["cash"]), money(one["added"]), *traded])
    header = ["Market", f"Cash, {currency}", f"Added, {currency}", "Sold, MWh", "Bought, MWh"]
    tables = [Table(header, rows, colours=[GREY, *view.market_colours.values()])]

    hours, rows = len(view.ledger) * view.step_hours, []
    reserves = {name: market for name, market in markets.items() if market["kind"] == "reserve"}
    for name, one in reserves.items():
        offered, won, held = (one[f"{key}_mw_h"] for key in ("offered", "awarded", "held"))
        shares = [percent(part / whole) if whole else "" for part, whole in ((won, offered), (held, won))]
        paid = number(cash[f"{name}.capacity"] / held, 2) if held else ""
        rows.append([name, number(offered / hours, 2), *shares, paid, number(one["called_mwh"])])
    header = ["Reserve", "Offered, mean MW", "Won", "Held", f"Paid, {currency}/MW/h", "Called, MWh"]
    return tables + (
        [Table(header, rows, colours=[view.market_colours[name] for name in reserves])] if rows else []
    )


def market_panels(view: View) -> list[Panel]:
    traded, reserves = Panel("Traded intraday, sold above zero", "MW", 170), []
    for name, colour in view.market_colours.items():
        if view.summary["markets"][name]["kind"] == "intraday":
            traded.area(Key(name, colour), view[f"{name}.position_mwh"] / view.step_hours)
        elif view[f"{name}.offered_mw"].any():
            reserves.append(panel := Panel(name, "MW", 130))
            panel.area(Key("won", colour), view[f"{name}.awarded_mw"])
            panel.flow(Key("offered", GREY, "dotted"), view[f"{name}.offered_mw"])
    room = Panel("Energy held for reserve above zero, and empty room below", "MWh", 170)
    for group in view.groups:
        stores = [name for name in group.members if f"{name}.level_mwh" in view.ledger]
        for key, sign in (("room_up_mwh", 1), ("room_down_mwh", -1)):
            if (mwh := view.total(stores, key)) is not None:
                room.area(Key(group.label, group.colour), sign * mwh)
    return [panel for panel in (traded, *reserves, room) if panel.curves]
