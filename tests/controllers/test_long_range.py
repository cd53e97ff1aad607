"""Stocks that outlast the window: with all known, the daily loop should come near the optimum."""

import numpy as np
import pytest
from pytest import approx

import vppsim
from forecasts.methods.long_term import long_term_paths
from tests.plants import dam, gas, prices, small, store

RAIN = {"kind": "profile", "month_factors": [2, 2, 3, 10, 35, 30, 10, 6, 7, 8, 5, 2]}
LAKE = dam(max_flow_m3s=25, max_volume_m3=50e6, initial_volume_m3=30e6, inflow_m3s="rain")


def synthetic(asset, end, seed):
    return vppsim.build_scenario(
        {
            "seed": seed,
            "time": {"start": "2025-03-01", "end": end, "timezone": "Europe/Oslo"},
            "series": {"price": {"kind": "synthetic", "quantity": "price"}, "rain": RAIN},
            "market": {"price": "price", "imbalance": {"spread": 0.2}},
            "assets": {"it": asset},
            "controller": {"kind": "perfect"},
        }
    )


@pytest.mark.parametrize(
    ("asset", "end"),
    [
        ({"kind": "cascade", "plants": {"lake": LAKE}}, "2025-07-31"),
        (store(capacity_mwh=500, round_trip_efficiency=0.5), "2025-05-31"),
        (gas(start_cost=8_000, min_up_hours=72, min_down_hours=48), "2025-03-28"),
    ],
    ids=["reservoir", "hundred hours", "slow unit"],
)
def test_perfect_comes_within_three_points_of_the_optimum(asset, end):
    scenario = synthetic(asset, end, seed=11)
    assert vppsim.run(scenario).profit >= 0.97 * vppsim.optimum(scenario).profit > 0


def test_a_bigger_store_earns_no_less():
    profits = [
        vppsim.run(synthetic(store(capacity_mwh=mwh), "2025-04-10", 3)).profit for mwh in (120, 500, 1500)
    ]
    assert profits[0] < profits[1] <= profits[2] * 1.001


def test_long_term_paths_keep_the_spread_and_follow_a_forward_curve():
    past = np.tile(prices(1, 20, (12, 24, 80)), 60)
    paths = long_term_paths(past, 24 * 30, 1, True, np.full(24 * 30, 150.0))
    assert paths.mean() == approx(150, abs=1)
    assert paths.std(axis=1) == approx(30, abs=1)


@pytest.mark.parametrize(("forward", "is_kept"), [(None, False), ("forward", True)])
def test_a_forward_curve_keeps_water_for_a_dear_month(forward, is_kept):
    """The past has had 50, with evenings at 60. From the 21st day the price is 200."""
    price = np.tile(prices(1, 50, (18, 22, 60)), 28 + 40)
    price[(28 + 20) * 24 :] = 200
    lake = dam(max_volume_m3=3600 * 1000, initial_volume_m3=3600 * 1000)
    scenario = small(
        price,
        {"forward": price},
        history_days=28,
        assets={"river": {"kind": "cascade", "plants": {"lake": lake}}},
        forecast={"price": {"method": "naive", "forward": forward}},
        controller={"kind": "deterministic"},
    )
    early_mwh = vppsim.run(scenario).ledger["river.power_mw"].iloc[: 20 * 24].sum()
    assert (early_mwh < 1) == is_kept
