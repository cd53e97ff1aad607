"""What feedback adds on the real plants in $VPPSIM_DATA, as Markdown tables.

    python benchmarks/feedback.py [homes] [steel] [calls] [years] [papers]

It exits with 1 if a figure misses its floor.
"""

import json
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from measure import measure, medians

import vppsim

ACCEPTANCE = Path(os.environ["VPPSIM_DATA"]) / "acceptance"
OPEN_LOOP = {"controller.feedback": False}
REPEATS = 3  # of each timed run


def inverter_profit(scenario: vppsim.Scenario, has_battery: bool = True) -> float:
    """A home's profit if its inverter stores the surplus and covers the demand, worked out without vppsim."""
    tables = scenario.to_dict()
    battery = tables["assets"]["battery"]
    series = scenario.series()[str(tables["time"]["start"]) + " 08:00Z" :]
    surplus_mw = series["pv"].clip(0, tables["assets"]["pv"]["capacity_mw"]) - series["load"]
    level_mwh = 0.0
    metered_mw = []
    for mw in surplus_mw:
        room_mw = (battery["capacity_mwh"] * has_battery - level_mwh) / battery["charge_efficiency"]
        charge_mw = min(max(mw, 0), battery["charge_mw"], room_mw)
        discharge_mw = min(max(-mw, 0), battery["discharge_mw"], level_mwh * battery["discharge_efficiency"])
        level_mwh += charge_mw * battery["charge_efficiency"] - discharge_mw / battery["discharge_efficiency"]
        metered_mw.append(mw - charge_mw + discharge_mw)
    return float(np.sum(metered_mw * np.where(np.array(metered_mw) > 0, series["feed_in"], series["retail"])))


def homes() -> bool:
    """The ten homes must get 92% of the optimum's saving in all, and none may lose to its inverter."""
    rows = {}
    for home in range(1, 11):
        columns = {"series.load.column": f"load_{home}", "series.pv.column": f"pv_{home}"}
        scenario = vppsim.load_scenario(ACCEPTANCE / "home-2016.toml", columns)
        rows[home] = {
            "No battery": inverter_profit(scenario, has_battery=False),
            "Open loop": vppsim.run(scenario.with_values(OPEN_LOOP)).profit,
            "Inverter's rule": inverter_profit(scenario),
            "Feedback": vppsim.run(scenario).profit,
            "Optimum": vppsim.optimum(scenario).profit,
        }
    table = pd.DataFrame(rows).T
    table.loc["All"] = table.sum()
    savings = table.sub(table["No battery"], axis=0)
    shares = savings.div(savings["Optimum"], axis=0)
    print(f"| Home | {' | '.join(table)} |\n|---|{'--:|' * table.shape[1]}")
    for home in table.index:
        cells = [f"{table.at[home, key]:,.0f} ({shares.at[home, key]:.1%})" for key in table]
        print(f"| {home} | {' | '.join(cells)} |")
    return shares.at["All", "Feedback"] >= 0.92 and (table["Feedback"] >= table["Inverter's rule"]).all()


def steel() -> bool:
    """The steel works must earn what a threshold that was best over the last 28 days does."""
    scenario = vppsim.load_scenario(ACCEPTANCE / "steel-2018.toml")
    profits = {
        "No battery": vppsim.run(scenario, controller="passive").profit,
        "Open loop": vppsim.run(scenario.with_values(OPEN_LOOP)).profit,
        "`rule`": vppsim.run(scenario, controller="rule").profit,
        "Feedback": vppsim.run(scenario).profit,
    }
    show("steel-2018", profits)
    return profits["Feedback"] >= -127_750


def calls() -> bool:
    """Activated aFRR must add to the battery's profit, and shortfalls take under 2% of its capacity pay."""
    scenario = vppsim.load_scenario(ACCEPTANCE / "de-2024-calls.toml")
    no_afrr = {"reserves.afrr_up.max_mw": 0, "reserves.afrr_down.max_mw": 0}
    run = vppsim.run(scenario)
    profits = {
        "No aFRR": vppsim.run(scenario.with_values(no_afrr)).profit,
        "Open loop": vppsim.run(scenario.with_values(OPEN_LOOP)).profit,
        "Feedback": run.profit,
    }
    show("de-2024-calls", profits)
    ledger = run.ledger
    pay = 0.0
    lost = 0.0
    for name in scenario.to_dict()["reserves"]:
        awarded_pay = (ledger[f"{name}.awarded_mw"] * ledger[f"{name}.paid_price"]).sum()
        pay += awarded_pay
        lost += awarded_pay - ledger[f"cash.{name}.capacity"].sum() - ledger[f"cash.{name}.shortfall"].sum()
    print(f"Shortfalls take {lost:,.0f} of {pay:,.0f} in capacity pay: {lost / pay:.2%}.")
    return profits["Feedback"] >= profits["No aFRR"] and lost < 0.02 * pay


def years() -> bool:
    """The two market years must earn no less with feedback, and take at most 1.5 times as long."""
    print("| Year | Open loop, EUR | Feedback, EUR | CPU, s | Times as long |\n|---|--:|--:|--:|--:|")
    holds = True
    for year in ("es-2017", "dk1-2024"):
        usages = {"false": [], "true": []}
        profits = {}
        for feedback in [*usages] * REPEATS:
            with tempfile.TemporaryDirectory() as out:
                words = ["run", ACCEPTANCE / f"{year}.toml", "--set", f"controller.feedback={feedback}"]
                usages[feedback].append(measure([sys.executable, "-m", "vppsim", *words, "--out", out]))
                profits[feedback] = json.loads(Path(out, "summary.json").read_text())["profit"]
        open_s, closed_s = (medians(own).cpu_s for own in usages.values())
        times = f"{open_s:.1f} and {closed_s:.1f} | {closed_s / open_s:.2f}"
        print(f"| {year} | {profits['false']:,.0f} | {profits['true']:,.0f} | {times} |", flush=True)
        holds &= profits["true"] >= profits["false"] and closed_s <= 1.5 * open_s
    return holds


def papers() -> bool:
    """The published systems, which keep feedback off, with it on. They have no floor."""
    for name in ("pandzic", "akkas", "naval", "liu"):
        scenario = vppsim.load_scenario(name)
        closed = scenario.with_values({"controller.feedback": True})
        show(name, {"Open loop": vppsim.run(scenario).profit, "Feedback": vppsim.run(closed).profit})
    return True


def show(name: str, profits: dict[str, float]) -> None:
    print(f"| Plant | {' | '.join(profits)} |\n|---|{'--:|' * len(profits)}")
    print(f"| {name} | {' | '.join(f'{profit:,.0f}' for profit in profits.values())} |", flush=True)


PARTS: dict[str, Callable[[], bool]] = {part.__name__: part for part in (homes, steel, calls, years, papers)}

if __name__ == "__main__":
    sys.exit(int(not all([PARTS[name]() for name in sys.argv[1:] or PARTS])))  # noqa: C419  (run them all)
