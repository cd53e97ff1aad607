"""Every example runs, and the published ones agree with their papers where the inputs allow."""

from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest

import vppsim
from scenarios.examples import example_names
from vppsim import load_scenario

FEW_SCENARIOS = {f"uncertainty.sets.{number}.count": count for number, count in enumerate((2, 2, 1))}


def expected_profit(scenario, values):
    return vppsim.plan(scenario.with_values(values)).summary["expected_profit"]


@pytest.mark.parametrize("name", example_names())
def test_an_example_runs_cleanly_and_says_that_it_is_synthetic(name):
    scenario = load_scenario(name, FEW_SCENARIOS if name == "pandzic" else {})
    time = scenario.to_dict()["time"]
    last_day = time["start"] if name == "battery" else min(time["end"], time["start"] + timedelta(1))
    run = vppsim.run(scenario.with_values({"time.end": last_day}))
    assert not {event: count for event, count in run.summary["warnings"].items() if count}
    assert "synthetic" in run.summary["description"]


def test_pandzic_has_the_papers_contract_and_scenarios():
    scenario = load_scenario("pandzic")
    contracted = scenario.series()["contracted"].iloc[-168:]
    assert (contracted.sum(), contracted.min()) == pytest.approx((726.8, 2.5))
    assert vppsim.plan(scenario.with_values({"time.end": "2010-06-21"})).summary["scenarios"] == 125


def test_pandzic_profit_rises_with_the_basin_and_then_stops():
    scenario = load_scenario("pandzic", FEW_SCENARIOS)
    profits = [expected_profit(scenario, {"assets.storage.capacity_mwh": mwh}) for mwh in (0, 10, 20, 70, 80)]
    gains = np.diff(profits)
    assert gains[0] > gains[1] > 50
    assert gains[2] > 0
    assert gains[3] == pytest.approx(0, abs=0.5)


def test_akkas_without_renewables():
    run = vppsim.optimum(load_scenario("akkas", {"series.wind.turbines": 0, "series.solar.panels": 0}))
    ledger = run.ledger
    gas = ledger["price"] @ ledger["gas.power_mw"] + ledger.filter(like="cash.gas.").to_numpy().sum()
    assert run.profit == pytest.approx(628.49, abs=0.005)
    assert gas == pytest.approx(292.09, abs=0.005)
    assert ledger["price"] @ ledger["storage.power_mw"] == pytest.approx(336.39, abs=0.005)
    assert ledger["position_mwh"].iloc[4] == pytest.approx(-11.429, abs=0.0005)


def test_akkas_gives_up_expected_profit_for_cvar_as_beta_rises():
    # Without the costs of being on, the search is 30 times shorter. benchmarks/published.py keeps them.
    scenario = load_scenario("akkas", {"assets.gas.start_cost": 0, "assets.gas.no_load_cost": 0})
    plans = [vppsim.plan(scenario.with_values({"controller.beta": beta})).summary for beta in (0, 0.4, 1, 2)]
    assert plans[0]["scenarios"] == 3
    for bolder, warier in pairwise(plans):
        assert warier["expected_profit"] <= bolder["expected_profit"] + 0.01
        assert warier["cvar"] >= bolder["cvar"] - 0.01
    assert plans[-1]["cvar"] > plans[0]["cvar"] + 1
    assert plans[-1]["expected_profit"] < plans[0]["expected_profit"] - 0.1


@pytest.fixture(scope="module")
def liu_day():
    return load_scenario("liu", {"time.end": "2018-07-09", "controller.kind": "perfect"})


def test_liu_plants_reach_their_maxima_in_a_flood(liu_day):
    flood = {"series.inflow": {"kind": "profile", "values": [400]}}
    ledger = vppsim.optimum(liu_day.with_values(flood)).ledger
    plants = liu_day.to_dict()["assets"]["hydro"]["plants"]
    most_mw = [
        0.0098 * plant["efficiency"] * plant["head_m"] * ledger[f"hydro.{name}.flow_m3s"].max()
        for name, plant in plants.items()
    ]
    assert most_mw == pytest.approx([202.9, 168.8, 126.8], abs=0.05)
    assert ledger["hydro.power_mw"].max() == pytest.approx(498.5, abs=0.1)
    assert ledger["hydro.upper.spill_m3s"].max() > 200


def test_liu_keeps_within_its_smoothness_limits_and_above_its_contract(liu_day):
    dry = liu_day.with_values({"time.start": "2018-01-08", "time.end": "2018-01-14"})
    bound, free = vppsim.optimum(dry), vppsim.optimum(dry.with_values({"smoothness": None}))
    for name, limit in (("change", 0.15), ("above_mean", 0.18), ("below_mean", 0.15)):
        assert bound.summary["indicators"][f"max_{name}_share"] <= limit + 1e-6
    assert free.summary["indicators"]["max_below_mean_share"] > 0.15
    assert free.profit > bound.profit
    assert (bound.ledger["output_mw"] >= bound.ledger["local.delivered_mwh"] - 1e-5).all()


def test_liu_tables_4_and_5_in_kind(liu_day):
    def profit(decomposition, share, price):
        terms = {"decomposition": decomposition, "share": share, "price": price}
        return expected_profit(liu_day, {f"contracts.local.{key}": value for key, value in terms.items()})

    best = profit("price", 0.75, 30.5)
    assert best > max(profit("even", 0.75, 30.5), profit("load", 0.75, 30.5))
    # A larger share pays when the contract's price is above the spot price that it replaces, and not below.
    assert best > profit("price", 0.5, 30.5)
    mean_price = liu_day.series()["price"].iloc[-24:].mean()
    assert profit("even", 0.75, mean_price - 0.5) < profit("even", 0.5, mean_price - 0.5)
    assert profit("price", 0.75, 0.8 * mean_price) < profit("price", 0.5, 0.8 * mean_price)


def test_liu_is_sized_by_rate_of_return():
    year = {"year": 1, "growth": [0.09], "load_growth": {"wet": 0.09, "dry": 0.10}}
    plans = vppsim.size(load_scenario("liu", {"sizing.years": [year], "sizing.variants": None}), jobs=1)
    plans = plans.set_index("mix")
    capacities = plans.filter(like=".capacity")
    assert capacities.loc["ratio 2"].tolist() == pytest.approx(
        [1.09 * 3333.5 * share for share in (0.25, 0.05, 0.70)], abs=0.1
    )
    assert list(plans["rate_of_return"]) == pytest.approx(list(plans["profit"] / plans["investment"]))
    assert plans["rate_of_return"].is_monotonic_decreasing
    assert plans["fallbacks"].tolist() == [0, 0, 0]
