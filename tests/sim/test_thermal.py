import numpy as np
import pytest
from pytest import approx

import vppsim
from tests.plants import Scripted, gas, prices, small

MYOPIC = {"kind": "perfect", "lookahead_hours": 0}


def test_a_start_late_in_the_evening_is_held_on_past_midnight():
    # Blind to tomorrow, it starts at 23:00 for 4 × 150 and must then idle two hours at 2 × 40.
    scenario = small(
        prices(2, 10, (23, 24, 200)), assets={"gas": gas(min_up_hours=3, start_cost=25)}, controller=MYOPIC
    )
    run = vppsim.run(scenario)
    assert run.ledger["gas.power_mw"].iloc[22:27].tolist() == [0, 4, 2, 2, 0]
    assert run.profit == approx(600 - 160 - 25)  # a forgotten state would give 575


def test_a_minimum_up_time_longer_than_the_window_is_kept():
    scenario = small(prices(4, 49, (20, 24, 200)), assets={"gas": gas(min_up_hours=60)}, controller=MYOPIC)
    run = vppsim.run(scenario)
    assert np.flatnonzero(run.ledger["gas.on"]).tolist() == list(range(20, 80))
    assert run.profit == approx(4 * 4 * 150 - 56 * 2)


def test_a_ramp_crosses_midnight():
    unit = gas(min_mw=1, max_mw=4, ramp_mw_per_h=1)
    run = vppsim.run(small(prices(2, 0, (0, 24, 100)), assets={"gas": unit}, controller=MYOPIC))
    assert run.ledger["gas.power_mw"].iloc[[0, 1, 2, 3, 23, 24, 25, 26, 27]].tolist() == [
        1,
        2,
        3,
        4,
        4,
        3,
        2,
        1,
        0,
    ]
    assert run.profit == approx((1 + 2 + 3 + 21 * 4) * 50 - (3 + 2 + 1) * 50)


def test_a_start_or_stop_may_move_by_the_minimum_when_the_ramp_is_less():
    unit = gas(ramp_mw_per_h=2)  # half a MW a quarter-hour
    run = vppsim.run(small(prices(1, -1000, (10, 12, 100)), assets={"gas": unit}, step_minutes=15))
    assert run.ledger["gas.power_mw"].iloc[39:49].tolist() == approx([0, 2, 2.5, 3, 3.5, 3.5, 3, 2.5, 2, 0])


def test_a_rest_shorter_than_the_minimum_down_time_is_bridged():
    price = prices(2, 0, (20, 23, 100), (25, 28, 100))
    run = vppsim.run(small(price, assets={"gas": gas(min_down_hours=3)}))
    assert run.profit == approx(6 * 4 * 50 - 2 * 2 * 50)  # stopping for three hours would earn 1000 too
    assert vppsim.run(small(price, assets={"gas": gas(min_down_hours=2)})).profit == approx(1200)


def test_segments_and_no_load_are_charged():
    unit = gas(max_mw=6, cost_curve=[[3, 40], [5, 55], [6, 70]], no_load_cost=10)
    run = vppsim.run(small(prices(1, 0, (5, 6, 60)), assets={"gas": unit}))
    assert run.ledger["gas.power_mw"].max() == 5
    assert run.profit == approx(300 - 120 - 110 - 10)


def test_a_cheap_segment_cannot_be_reached_without_the_dear_one_below():
    unit = gas(min_mw=0, cost_curve=[[2, 90], [4, 30]])
    assert vppsim.run(small(prices(1, 50), assets={"gas": unit})).profit == 0  # out of order: 24 × 40
    assert vppsim.run(small(prices(1, 70), assets={"gas": unit})).profit == approx(24 * (280 - 240))


def test_a_quadratic_cost_stays_within_its_error_bound():
    unit = {"kind": "thermal", "max_mw": 10, "quadratic_cost": {"a": 2, "b": 10, "segments": 5}}
    run = vppsim.run(small(prices(1, 0), assets={"gas": unit}), controller=Scripted(5, gas=5))
    assert -run.ledger["cash.gas.fuel"].iloc[0] == approx(
        2 * 25 + 50 + 2 * 2**2 / 4
    )  # mid-chord is the worst


def test_an_impossible_plan_is_clipped_and_flagged():
    unit = gas(min_mw=1, ramp_mw_per_h=1, min_up_hours=6)
    run = vppsim.run(small(prices(1, 50), assets={"gas": unit}), controller=Scripted(gas=[9] * 3 + [0] * 21))
    assert run.ledger["gas.power_mw"].iloc[:7].tolist() == [1, 2, 3, 2, 1, 1, 0]
    assert run.events.query("event == 'clipped'")[["part", "steps"]].to_numpy().tolist() == [["gas", 6]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"min_mw": 5}, "min_mw .* exceeds max_mw"),
        ({"cost_curve": [[3, 50]]}, "extend it to max_mw"),
        ({"cost_curve": [[4, 50], [2, 60]]}, "must be above 0 and rise"),
    ],
)
def test_inconsistent_keys_are_named(keys, message):
    with pytest.raises(vppsim.InputError, match=f"assets.gas: .*{message}"):
        small(prices(1, 0), assets={"gas": gas(**keys)})


def test_a_start_that_no_single_window_repays_is_still_made():
    run = vppsim.run(small(prices(10, 55), assets={"gas": gas(start_cost=2000)}))
    assert run.profit == approx(240 * 4 * 5 - 2000)  # a window sees only 48 × 20
