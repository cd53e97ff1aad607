"""Prints the figures of docs/examples/. Naval's real prices need $VPPSIM_DATA.

python benchmarks/published.py [demo] [pandzic] [akkas] [naval] [liu] [sizing]
"""

import os
import sys
import time
from pathlib import Path

import pandas as pd

import vppsim
from vppsim import load_scenario

HYDRO = [f"H{number}" for number in range(1, 7)]
SITES = [f"PS{number}" for number in range(1, 28)]
EXPORTED_ONLY = {f"assets.{site}.pv_cost_on": "exported" for site in SITES}


def show(title, rows, decimals=0):
    table = pd.DataFrame(rows).T
    print(f"\n{title}\n{table.to_string(float_format=f'{{:,.{decimals}f}}'.format)}", flush=True)


def timed_run(scenario):
    began = time.process_time()
    run = vppsim.run(scenario)
    seconds, fallbacks = time.process_time() - began, run.summary["warnings"]["fallback"]
    print(f"\nrun {run.summary['name']}: {run.profit:,.0f} in {seconds:.0f} s of CPU, {fallbacks} fallbacks")
    return run


def demo():
    run, best = timed_run("demo"), vppsim.optimum("demo").profit
    profits = {
        kind: vppsim.run("demo", controller=kind).profit for kind in ("rule", "naive", "deterministic")
    }
    profits |= {"stochastic": run.profit, "optimum": best}
    show("Policies", {kind: {"profit": p, "% of optimum": 100 * p / best} for kind, p in profits.items()}, 1)
    price = run.ledger["price"]
    print(f"price: mean {price.mean():.0f}, {price.min():.0f} to {price.max():.0f}")
    print(f"{(price < 0).sum()} hours below zero")
    show("Forecasts", run.summary["forecasts"], 2)


def pandzic():
    timed_run("pandzic")
    rows = {}
    for basin_mwh in range(0, 81, 10):
        began = time.process_time()
        planned = vppsim.plan(load_scenario("pandzic", {"assets.storage.capacity_mwh": basin_mwh}))
        rows[basin_mwh] = {
            "expected profit": planned.summary["expected_profit"],
            "gas MWh": planned.schedule["gas.power_mw"].sum(),
            "CPU s": time.process_time() - began,
        }
    show("Table 1, by the basin's MWh", rows)


def akkas():
    timed_run("akkas")
    bare = vppsim.optimum(load_scenario("akkas", {"series.wind.turbines": 0, "series.solar.panels": 0}))
    ledger = bare.ledger
    storage = ledger["price"] @ ledger["storage.power_mw"]
    print(f"no renewables: {bare.profit:.2f} (gas {bare.profit - storage:.2f}, storage {storage:.2f})")
    print(f"hour 5 buys {-ledger['position_mwh'].iloc[4]:.3f} MWh")
    print(f"linearization error bound {bare.summary['indicators']['linearization_error_bound']:.4f}")
    rows = {}
    for beta in (0, 0.4, 0.6, 0.8, 1, 2):
        planned = vppsim.plan(load_scenario("akkas", {"controller.beta": beta}))
        rows[beta] = {key: planned.summary[key] for key in ("expected_profit", "cvar")}
    show("Table 9, by beta", rows, 2)
    print(planned.scenarios.round(2))


def spain_2017(folder):
    """Real prices, and national profiles scaled to the paper's annual totals."""
    file = str(Path(folder).absolute() / "data/es_2015_2018.csv")
    columns = {"wind": ("wind", 0.00222055), "hydro": ("hydro", 1.60164e-4)}
    columns |= {"pv": ("solar", 1.36371e-4), "demand": ("load", 3.95568e-6)}
    return {"series.price": {"file": file, "column": "price"}} | {
        f"series.{name}": {"file": file, "column": column, "scale": scale, "fill": "linear"}
        for name, (column, scale) in columns.items()
    }


def naval_figures(run):
    found, cash, ledger = run.summary["indicators"], run.summary["cash"], run.ledger
    hydro_mwh, hydro_available_mwh = (
        sum(ledger[f"{name}.{key}"].sum() for name in HYDRO) for key in ("power_mw", "available_mw")
    )
    demand_mw = ledger[[f"{name}.demand_mw" for name in SITES]].sum(axis=1)
    imported_mw = -ledger["metered_mwh"]
    figures = {key: found[key] for key in found if key.endswith(("_mwh", "_price"))}
    shares = {key: found[key] for key in found if key.startswith(("demand_c", "wind.", "site_"))}
    shares["hydro.demand_coverage_share"] = sum(found[f"{name}.demand_coverage_share"] for name in HYDRO)
    shares["hydro.scheduled_share"] = hydro_mwh / hydro_available_mwh
    return figures | {
        **{f"{key} %": 100 * share for key, share in shares.items()},
        "hours fully covered": (imported_mw < 1e-6).sum(),
        "hours partly covered": ((imported_mw >= 1e-6) & (imported_mw < demand_mw - 1e-6)).sum(),
        "hours not covered": ((imported_mw >= 1e-6) & (imported_mw >= demand_mw - 1e-6)).sum(),
        "wind available MWh": ledger["wind.available_mw"].sum(),
        "hydro available MWh": hydro_available_mwh,
        "operating cost": -sum(amount for line, amount in cash.items() if line.endswith(".operating")),
        "sales": cash["spot_sales"],
        "purchases": -cash["spot_purchases"],
        "profit": run.profit,
    }


def naval():
    cases = {"synthetic": naval_figures(timed_run("naval"))}
    if folder := os.environ.get("VPPSIM_DATA"):
        real = load_scenario("naval", spain_2017(folder))
        cases["real"] = naval_figures(timed_run(real))
        began = time.process_time()
        print(f"optimum: {vppsim.optimum(real).profit:,.0f} in {time.process_time() - began:.0f} s of CPU")
        cases["exported only"] = naval_figures(vppsim.run(real.with_values(EXPORTED_ONLY)))
        for kept in (["wind"], ["demand"], ["demand", "hydro"], ["wind", "demand", "hydro"]):
            others = {key: one for key, one in spain_2017(folder).items() if key.split(".")[1] not in kept}
            cases[f"bundled {' '.join(kept)}"] = naval_figures(vppsim.run(load_scenario("naval", others)))
        cases["mean wind year"] = naval_figures(vppsim.run(real.with_values(mean_wind_year(real))))
        for change in (-40, -30, -20, -10, 10, 20):
            scaled = real.with_values({"series.price.scale": 1 + change / 100})
            cases[f"{change:+}%"] = naval_figures(vppsim.run(scaled))
    show("Tables 10 to 14", pd.DataFrame(cases).T, 2)


def mean_wind_year(real):
    """2017's hours, reshaped to the months of 2015 to 2017 with the year's energy unchanged."""
    wind = real.series()["wind"].tz_convert("Europe/Madrid").loc["2015":"2017"]
    year = wind.loc["2017"]
    factors = wind.groupby(wind.index.month).mean() / year.groupby(year.index.month).mean()
    factors *= year.sum() / (factors * year.groupby(year.index.month).sum()).sum()
    print("month factors:", factors := factors.round(3).tolist())
    return {
        "series.reshaped": {"kind": "profile", "series": "wind", "month_factors": factors},
        "assets.wind.available_mw": "reshaped",
    }


def liu():
    seasons = {"wet": {}, "dry": {"time.start": "2018-01-08", "time.end": "2018-01-21"}}
    rows = {}
    for season, values in seasons.items():
        run = timed_run(load_scenario("liu", values))
        means = run.ledger[["price", "hydro.power_mw", "output_mw", "marginal_cost"]].mean()
        rows[season] = {"profit": run.profit, **means, **run.summary["indicators"]}
    show("Two weeks", pd.DataFrame(rows).T, 3)
    for name, plant in load_scenario("liu").to_dict()["assets"]["hydro"]["plants"].items():
        print(f"{name}: {0.0098 * plant['efficiency'] * plant['head_m'] * plant['max_flow_m3s']:.1f} MW")

    day = load_scenario("liu", {"time.end": "2018-07-09"})

    def profit(price, share, decomposition):
        terms = {"price": price, "share": share, "decomposition": decomposition}
        planned = vppsim.plan(day.with_values({f"contracts.local.{key}": v for key, v in terms.items()}))
        return planned.summary["expected_profit"]

    print(f"mean forecast price {vppsim.plan(day).schedule['price_forecast'].mean():.2f}")
    for price in (32.0, 30.5, 30.0):
        rows = {s: {d: profit(price, s, d) for d in ("even", "load", "price")} for s in (0.5, 0.6, 0.75)}
        show(f"Tables 4 and 5, by share, at {price} per MWh", rows)


def sizing():
    began = time.perf_counter()
    plans = vppsim.size("liu", jobs=1)
    print(
        f"\n{len(plans)} plans in {time.perf_counter() - began:.0f} s, {plans['fallbacks'].sum()} fallbacks"
    )
    returns = plans.pivot_table("rate_of_return", ["variant", "mix"], ["year", "growth"], sort=False)
    show("Table 7, rate of return in %", 100 * returns.sort_index(), 3)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (demo, pandzic, akkas, naval, liu, sizing)}
    for name in sys.argv[1:] or sections:
        if name not in sections:
            sys.exit(f"There is no section '{name}'. Choose from {', '.join(sections)}.")
        sections[name]()
