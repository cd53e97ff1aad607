"""The report of one run."""

import numpy as np

from vppsim.report import incidents, markets, tables
from vppsim.report.cash import cash_section
from vppsim.report.page import Page, Section, Text, Tile, render
from vppsim.report.timelines import MOST_FORECASTS, Grid, contract_panels, dispatch_panels, forecast_panels
from vppsim.report.view import View
from vppsim.report.wording import counted, listed, long_date, money, number, out_of_reach, period
from vppsim.report.worst_days import worst_days_section
from vppsim.result import Run

_PLANT = (
    "Worth at spot is an asset’s net energy at each step’s day-ahead price. Own cash sums its cash lines."
)


def run_report(run: Run) -> str:
    """The page as HTML, from the run alone."""
    return render(run_page(run))


def run_page(run: Run) -> Page:
    view, summary, warnings = View(run), run.summary, incidents.read_warnings(run)
    time = summary["time"]
    about = [
        f"Controller: {summary['controller']}",
        period(time["start"], time["end"]),
        f"{view.step_minutes}-minute steps",
        f"times are local ({view.timezone})",
    ]
    return Page(
        title=summary["name"],
        subtitle=" · ".join(about),
        conclusion=[*_conclusion(view), *filter(None, [summary.get("description")])],
        cautions=_foresight(view) + out_of_reach(summary) + incidents.caution(warnings),
        tiles=_tiles(view),
        sections=[
            cash_section(view),
            *_step_sections(view),
            worst_days_section(view, warnings),
            Section(
                "Plant",
                _PLANT if summary["assets"] else "",
                [*tables.asset_table(view), *tables.indicator_table(view)],
            ),
            incidents.warnings_section(warnings),
            Section("Notes on the data", "", [Text(note) for note in summary["notes"]]),
        ],
        footer=_footer(view),
    )


def _conclusion(view: View) -> list[str]:
    profit, currency, days = view.run.profit, view.currency, len(view.days)
    result = f"{'lost' if round(profit, 2) < 0 else 'made a profit of'} {money(abs(profit))} {currency}"
    daily = f", or {money(abs(profit) / days)} a day" if days > 1 else ""
    totals = sorted((float(cash.daily.sum()), cash.label) for cash in view.cash_lines)
    findings = []
    if totals and totals[-1][0] > 0:
        findings.append(f"Its largest income was {totals[-1][1]}, {money(totals[-1][0])} {currency}.")
    if totals and totals[0][0] < 0:
        findings.append(f"Its largest cost was {totals[0][1]}, {money(-totals[0][0])} {currency}.")
    if days > 1:
        losing = int((view.daily_profit < -0.005).sum())
        findings.append(f"{counted(losing, 'day') if losing else 'No day'} ended in a loss.")
    return [f"The plant {result} in {counted(days, 'day')}{daily}.", " ".join(findings)]


def _foresight(view: View) -> list[str]:
    peeked = view.summary["sees_future"]
    if not peeked and view.summary["controller"] != "optimum":
        return []
    known = f"the true values of {listed(peeked)}" if peeked else "the whole period"
    return [
        f"This run sees the future: it knew {known} in advance. "
        "Its profit is a yardstick, and no plant could count on earning it."
    ]


def _tiles(view: View) -> list[Tile]:
    summary, currency, energy = view.summary, view.currency, view.summary["energy"]
    bound = summary.get("profit_bound")
    detail = f"upper bound {money(bound)}" if bound is not None else f"in {counted(len(view.days), 'day')}"
    tiles = [
        Tile("Profit", money(view.run.profit), currency, detail),
        Tile(
            "Sold day-ahead", number(energy["sold_mwh"]), "MWh", f"{number(energy['bought_mwh'])} MWh bought"
        ),
        Tile(
            "Cost of imbalance",
            money(view.imbalance_cost.sum()),
            currency,
            f"on {number(energy['surplus_mwh'] + energy['deficit_mwh'])} MWh",
        ),
    ]
    error = np.abs(view["price_forecast"] - view["price"]).mean()
    tiles.append(
        Tile("Mean price", number(view["price"].mean()), view.price_unit, f"forecast MAE {number(error)}")
    )
    if len(view.days) > 1:
        worst = int(view.daily_profit.argmin())
        tiles.append(
            Tile("Worst day", money(view.daily_profit[worst]), currency, long_date(view.days[worst].item()))
        )
    return tiles


def _typical_week(view: View) -> int:
    """The first day of the seven with the median profit."""
    weeks = view.daily_profit[: len(view.days) // 7 * 7].reshape(-1, 7).sum(axis=1)
    return 7 * int(weeks.argsort(kind="stable")[len(weeks) // 2]) if len(weeks) > 2 else 0


def _step_sections(view: View) -> list[Section]:
    dispatch, forecasts, contracts = dispatch_panels(view), forecast_panels(view), contract_panels(view)
    traded = markets.market_panels(view)
    grid, week = Grid(view, dispatch + traded + forecasts + contracts), _typical_week(view)
    how = "Power into the grid is above zero, and power drawn from it below. Drag across a chart to zoom."
    if week:
        how += " It opens in a week of median profit."
    if grid.minutes > view.step_minutes:
        how += f" To keep the file small it holds {grid.minutes}-minute means; ledger.csv has every step."
    scored = (
        "Each forecast as it stood at gate closure. Bias is forecast minus outcome. "
        "An rMAE below 1 beats repeating last week’s values."
    )
    if len(view.summary["forecasts"]) > MOST_FORECASTS == len(forecasts):
        scored += f" The first {MOST_FORECASTS} are drawn."
    balance = (
        "The balance is what has been delivered beyond the contracted energy since its period began. "
        "Whatever is left when a period ends, of either sign, is penalized."
    )
    if not contracts:
        balance = "Every step delivered the contracted energy, so there is no balance to draw."
    return [
        Section("Dispatch", how, grid.timeline(dispatch, week, 7)),
        Section("Markets", markets.LEAD, [*markets.market_tables(view), *grid.timeline(traded, week, 7)]),
        Section("Forecasts", scored, [*tables.forecast_table(view), *grid.timeline(forecasts, week, 7)]),
        Section("Contracts", balance, [*tables.contract_table(view), *grid.timeline(contracts, week, 31)]),
    ]


def _footer(view: View) -> str:
    solver = view.summary["solver"]
    solves = solver["solves"] and (
        f"{counted(solver['solves'], 'solve')} with {solver['name']} took {number(solver['seconds'], 1)} s; "
        f"{solver['stopped_at_limit']:,} stopped at the limit and {solver['failed']:,} failed. "
    )
    versions = ", ".join(f"{name} {version}" for name, version in view.summary["versions"].items())
    return f"{solves or ''}Seed {view.summary['seed']}. Run with {versions}."
