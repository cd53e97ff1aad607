"""The page of a bid."""

from vppsim.jobs.bidding import Submission
from vppsim.report import decision
from vppsim.report.page import Page, Section, Text, Tile
from vppsim.report.window import Window
from vppsim.report.wording import number


def bid_page(made: Submission) -> Page:
    summary, briefing, market = made.summary, made.briefing, made.briefing.market
    window, moment = (
        Window(summary, briefing.plan.index, briefing.steps),
        decision.local(briefing.moment, summary),
    )
    what = f"Bid for {decision.day_name(summary)}" if market else "Re-dispatch"
    when = f"{decision.market_name(market)} gate: {moment}" if market else moment
    zone = f"times are local ({summary['timezone']})"
    return Page(
        title=summary["name"],
        subtitle=" · ".join([what, when, f"Controller: {summary['controller']}", zone]),
        conclusion=[headline(made)],
        cautions=summary["cautions"],
        tiles=_tiles(made, window),
        sections=[
            Section("Bid", "", decision.bid_blocks(market, made.bid, summary) if market else []),
            decision.plan_section(briefing, window),
            decision.forecast_section(briefing, window),
            decision.known_section(briefing, summary),
            Section("Notes on the data", "", [Text(note) for note in summary["notes"]]),
        ],
        footer="Nothing has been sent anywhere. The figures are in the CSV files beside this page.",
    )


def headline(made: Submission) -> str:
    if made.briefing.market:
        return decision.describe_bid(made.bid)
    hours = len(made.plan) * made.summary["step_minutes"] / 60
    return f"A new plan for the {hours:g} hours that are sold."


def _tiles(made: Submission, window: Window) -> list[Tile]:
    net_mwh, price = made.plan["net_mwh"], made.summary["price"]
    drawn = f"and {number(-net_mwh.clip(None, 0).sum())} MWh from them"
    tiles = [Tile("Planned for the markets", number(net_mwh.clip(0).sum()), "MWh", drawn)]
    if (sold_mwh := made.plan["sold_mwh"]).any():
        bought = f"{number(-sold_mwh.clip(None, 0).sum())} MWh bought"
        tiles.append(Tile("Sold before", number(sold_mwh.clip(0).sum()), "MWh", bought))
    if price in made.forecasts:
        prices = made.forecasts[price].iloc[: len(net_mwh)]
        spread = f"from {number(prices.min())} to {number(prices.max())}"
        tiles.append(Tile("Expected day-ahead price", number(prices.mean()), window.unit(price), spread))
    return tiles
