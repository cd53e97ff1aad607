"""The page of a plan over scenarios."""

from collections.abc import Iterator

import numpy as np

from sim.basics.arrays import Array
from sim.plant import DAY_AHEAD
from vppsim.jobs.planning import Planned
from vppsim.report import decision
from vppsim.report.figures import INK
from vppsim.report.groups import total
from vppsim.report.page import Key, Page, Section, Table, Tile
from vppsim.report.panels import MOST_LINES, Panel, add_sheaf
from vppsim.report.window import Window
from vppsim.report.wording import counted, money, number, percent, period


def plan_page(planned: Planned) -> Page:
    summary, currency, count = planned.summary, planned.summary["currency"], len(planned.scenarios)
    window, each = Window(summary, planned.schedule.index), planned.by_scenario
    mean = each.mul(planned.scenarios["probability"], axis=0, level="scenario").groupby("time").sum()
    first, last = window.times[[0, -1]].tz_convert(summary["timezone"]).strftime("%Y-%m-%d")
    rows = [
        [str(s), percent(probability), money(profit), number(surplus_mwh)]
        for s, probability, profit, surplus_mwh in planned.scenarios.itertuples()
    ]
    header = ["Scenario", "Probability", f"Profit, {currency}", "Surplus, MWh"]
    lines = f"A line for each scenario that differs, up to {MOST_LINES}."
    bid = [] if planned.bid is None else decision.bid_blocks(DAY_AHEAD, planned.bid, summary)
    return Page(
        title=summary["name"],
        subtitle=f"One plan · {period(first, last)} · times are local ({summary['timezone']})",
        conclusion=[
            f"It expects {money(summary['expected_profit'])} {currency} over {counted(count, 'scenario')}."
        ],
        cautions=cautions(planned),
        tiles=[
            Tile("Expected profit", money(summary["expected_profit"]), currency),
            Tile(
                f"CVaR at {summary['alpha']:g}",
                money(summary["cvar"]),
                currency,
                f"weighted by {summary['beta']:g}",
            ),
            Tile("Expected surplus", number(mean["surplus_mwh"].sum()), "MWh", "curtailed or left unsold"),
        ],
        sections=[
            Section(
                "Plan",
                "Weighted by probability, so a unit that is on in some scenarios shows a part of its power.",
                window.charts(window.plan_panels(mean, "position_mwh", "sold day-ahead")),
            ),
            Section(
                "Bid", "What the policy would bid for the first day, in place of that fixed position.", bid
            ),
            Section("Inputs", "", window.charts(list(_inputs(planned, window)))),
            Section(
                "Scenarios",
                lines,
                [
                    Table(header, rows, folded=f"All {count} scenarios" * (count > 12)),
                    *window.charts(list(_schedules(planned, window))),
                ],
            ),
        ],
        footer="Nothing is delivered or settled. Each scenario’s steps are in by_scenario.csv.",
    )


def cautions(planned: Planned) -> list[str]:
    summary = planned.summary
    found = [f"The plan breaks {name} by {number(mwh)} MWh." for name, mwh in summary["last_resorts"].items()]
    if summary["stopped_at_limit"]:
        found.append("The search stopped at solver.node_limit, so a better plan may exist.")
    return found


def _inputs(planned: Planned, window: Window) -> Iterator[Panel]:
    names = [one.removesuffix(".input") for one in planned.by_scenario if one.endswith(".input")]
    for name in names[: decision.MOST_FORECASTS]:
        rows = planned.by_scenario[f"{name}.input"].to_numpy().reshape(-1, len(window.times))
        add_sheaf(panel := Panel(name, window.unit(name), 180), "scenarios", rows)
        panel.flow(Key("mean", INK, "dotted"), planned.scenarios["probability"].to_numpy() @ rows)
        yield panel


def _schedules(planned: Planned, window: Window) -> Iterator[Panel]:
    each, hours = planned.by_scenario, window.step_hours

    def by_scenario(values: Array) -> Array:
        return np.reshape(values, (-1, len(window.times)))

    add_sheaf(
        surplus := Panel("Surplus", "MW", 180),
        "scenarios",
        by_scenario(each["surplus_mwh"].to_numpy() / hours),
    )
    yield from [surplus] * bool(each["surplus_mwh"].any())
    kinds = (
        ("power_mw", "power", "MW", 1.0),
        ("level_mwh", "level", "MWh", 1.0),
        ("delivered_mwh", "delivery", "MW", hours),
    )
    for group in window.groups:
        for key, what, unit, divisor in kinds:
            if (values := total(each, group.members, key)) is not None:
                panel, rows = Panel(f"{group.label}: {what}", unit, 170), by_scenario(values / divisor)
                add_sheaf(panel, "scenarios", rows, group.colour, holds=what != "level")
                if (
                    what == "delivery"
                    and (off_mwh := total(each, group.members, "deviation_mwh")) is not None
                ):
                    panel.flow(Key("contracted", INK, "dotted"), rows[0] - by_scenario(off_mwh)[0] / hours)
                yield panel
