"""The page of a bid, or of a re-dispatch."""

from vppsim.jobs.bidding import Submission
from vppsim.report import decision
from vppsim.report.page import Page, Section, Tile, data_notes_section
from vppsim.report.time_axes import Horizon
from vppsim.report.wording import number


def bid_page(submission: Submission) -> Page:
    """Returns the page that shows a bid, with the plan, the forecasts and the knowledge behind it."""
    summary = submission.summary
    trace = submission.trace
    horizon = Horizon(summary, trace.plan.index, trace.steps)
    moment = decision.local_time(trace.moment, summary)
    if trace.market:
        about = [
            f"Bid for {decision.day_name(summary)}",
            f"{decision.market_name(trace.market)} gate: {moment}",
        ]
        bid_blocks = decision.bid_blocks(trace.market, submission.bid, summary)
    else:
        about = ["Re-dispatch", moment]
        bid_blocks = []
    about += [f"Controller: {summary['controller']}", f"times are local ({summary['timezone']})"]
    return Page(
        title=summary["name"],
        subtitle=" · ".join(about),
        conclusion=[headline(submission)],
        cautions=summary["cautions"],
        tiles=_tiles(submission, horizon),
        sections=[
            Section("Bid", "", bid_blocks),
            decision.plan_section(trace, horizon),
            decision.forecast_section(trace, horizon),
            decision.known_section(trace, summary),
            data_notes_section(summary["notes"]),
        ],
        footer="Nothing has been sent anywhere. The figures are in the CSV files beside this page.",
    )


def headline(submission: Submission) -> str:
    """Returns one sentence that sums up the bid or the re-dispatch."""
    if submission.trace.market:
        return decision.describe_bid(submission.bid)
    hours = len(submission.plan) * submission.summary["step_minutes"] / 60
    return f"A new plan for the {hours:g} hours that are sold."


def _tiles(submission: Submission, horizon: Horizon) -> list[Tile]:
    plan = submission.plan
    delivered_mwh, drawn_mwh = decision.sold_and_bought(plan["net_mwh"])
    drawn = f"and {number(drawn_mwh)} MWh from them"
    tiles = [Tile("Planned for the markets", number(delivered_mwh), "MWh", drawn)]
    if plan["sold_mwh"].any():
        sold_mwh, bought_mwh = decision.sold_and_bought(plan["sold_mwh"])
        tiles.append(Tile("Sold before", number(sold_mwh), "MWh", f"{number(bought_mwh)} MWh bought"))
    price_series = submission.summary["price"]
    if price_series in submission.forecasts:
        prices = submission.forecasts[price_series].iloc[: len(plan)]
        extremes = f"from {number(prices.min())} to {number(prices.max())}"
        tiles.append(
            Tile("Expected day-ahead price", number(prices.mean()), horizon.unit(price_series), extremes)
        )
    return tiles
