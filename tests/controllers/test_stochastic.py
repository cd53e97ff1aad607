import numpy as np
import pandas as pd
import pytest
from pytest import approx

import vppsim
from controllers.bids.two_stage import cvar
from tests.plants import gas, hourly, prices, random_tables, small, wind


def three_winds(tmp_path, controller, assets=None, probabilities=(0.2, 0.5, 0.3)):
    """Winds of 2, 5 and 8 MW all day at a price of 100. A surplus earns 50 and a deficit costs 150."""
    times = hourly(range(24)).index
    frames = [
        pd.DataFrame({"time": times, "scenario": mw, "probability": probability, "wind": mw})
        for mw, probability in zip((2, 5, 8), probabilities, strict=True)
    ]
    pd.concat(frames).to_csv(tmp_path / "winds.csv", index=False)
    return small(
        prices(1, 100),
        {"wind": prices(1, 5)},
        assets={"wind": wind()} | (assets or {}),
        uncertainty={"sets": [{"source": "file", "file": str(tmp_path / "winds.csv")}]},
        forecast={"price": {"method": "perfect"}},
        controller={"kind": "stochastic"} | controller,
    )


def test_cvar_splits_the_scenario_at_the_threshold():
    assert cvar(np.array([30.0, 10, 20]), np.array([0.5, 0.1, 0.4]), 0.75) == approx(
        (0.1 * 10 + 0.15 * 20) / 0.25
    )


@pytest.mark.parametrize(
    ("beta", "bid_mw", "hourly_profits"),
    # Each MW from 2 to 5 adds 0.8 × 50 − 0.2 × 50 = 30 to the mean, and takes 50 from the worst case.
    [(0, 5, [50, 500, 650]), (0.5, 5, [50, 500, 650]), (0.7, 2, [200, 350, 500])],
)
def test_risk_aversion_lowers_the_bid(tmp_path, beta, bid_mw, hourly_profits):
    planned = vppsim.plan(three_winds(tmp_path, {"alpha": 0.8, "beta": beta}))
    assert planned.schedule["position_mwh"].tolist() == approx([bid_mw] * 24)
    assert (planned.scenarios["profit"] / 24).tolist() == approx(hourly_profits, abs=0.1)
    assert planned.summary["cvar"] / 24 == approx(hourly_profits[0], abs=0.05)


def test_without_imbalance_the_bid_is_the_worst_case(tmp_path):
    assert vppsim.plan(three_winds(tmp_path, {"imbalance": False})).summary["expected_profit"] == approx(
        24 * 200
    )


def test_without_imbalance_or_spill_there_is_no_plan(tmp_path):
    with pytest.raises(vppsim.RunError, match="energy balance"):
        vppsim.plan(three_winds(tmp_path, {"imbalance": False, "spill": False}))


@pytest.mark.parametrize(
    ("first_stage", "hourly_profit"),
    # Gas costs 110 and runs at 1 to 3 MW. Free, it backs a bid of 5 in the calm scenario only.
    [(["position"], 500 - 0.2 * 330), (["gas.on"], 500 - 0.2 * 330 - 0.8 * 110), (["gas"], 200)],
)
def test_first_stage_choices(tmp_path, first_stage, hourly_profit):
    unit = gas(min_mw=1, max_mw=3, cost_curve=[[3, 110]])
    scenario = three_winds(tmp_path, {"imbalance": False, "first_stage": first_stage}, {"gas": unit})
    assert vppsim.plan(scenario).summary["expected_profit"] / 24 == approx(hourly_profit)


def test_probabilities_must_sum_to_one(tmp_path):
    with pytest.raises(vppsim.InputError, match=r"winds.csv: the probabilities sum to 0\.9"):
        vppsim.run(three_winds(tmp_path, {}, probabilities=(0.2, 0.4, 0.3)))


def test_a_mistyped_first_stage_is_bad_input(tmp_path):
    with pytest.raises(vppsim.InputError, match="Did you mean 'gas'"):
        vppsim.check(three_winds(tmp_path, {"first_stage": ["gass"]}, {"gas": gas()}))


def test_one_scenario_equals_deterministic():
    scenario = vppsim.build_scenario(random_tables(3))
    one = vppsim.run(scenario.with_values({"controller": {"kind": "stochastic", "scenarios": 1}}))
    assert one.ledger.equals(vppsim.run(scenario, controller="deterministic").ledger)
