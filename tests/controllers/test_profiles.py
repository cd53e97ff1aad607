import numpy as np
import pytest
from pytest import approx

import vppsim
from controllers.bids.profiles import best_set
from tests.plants import Scripted, prices, small, store, wind


def pair(buy, sell):
    return prices(1, 0, (buy, buy + 1, -5), (sell, sell + 1, 5))


@pytest.mark.parametrize(
    ("limits", "position"),
    # The pairs earn 5 × (90 − 50) and 5 × (70 − 20).
    [([0, 0], pair(2, 18)), ([0, 60], pair(1, 8)), ([201, 251], prices(1, 0))],
)
def test_the_profile_with_the_largest_surplus_is_accepted_unless_it_is_negative(limits, position):
    scenario = small(
        prices(1, 50, (8, 9, 90), (2, 3, 20), (18, 19, 70)), assets={"store": store(discharge_mw=6)}
    )
    bid = vppsim.Profiles([([pair(1, 8), pair(2, 18)], limits)], base=1.0)
    assert vppsim.run(scenario, controller=Scripted(bid)).ledger["position_mwh"].tolist() == approx(
        position + 1
    )


@pytest.mark.parametrize(
    ("groups", "message"),
    [([([pair(1, 2)], [0])] * 6, "6 exclusive groups"), ([([pair(1, 2)] * 25, [0] * 25)], "n from 1 to 24")],
)
def test_the_market_s_sizes_hold(groups, message):
    with pytest.raises(vppsim.RunError, match=message):
        vppsim.run(
            small(prices(1, 50), assets={"store": store()}), controller=Scripted(vppsim.Profiles(groups))
        )


def test_profiles_are_chosen_for_what_they_add():
    # The second is best on average, but the third and fourth together cover both outcomes better.
    surplus = np.array([[5, 6, 10, 0], [5, 6, 0, 9]])
    assert best_set(surplus, np.array([0.5, 0.5]), 3).tolist() == [0, 2, 3]


@pytest.mark.parametrize("grid", [{}, {"export_mw": 50}])
def test_a_store_catches_a_peak_whose_hour_no_forecast_knows(grid):
    rng = np.random.default_rng(1)
    price = np.concatenate(
        [prices(1, 50, (2, 4, 10), (hour, hour + 2, 120)) for hour in rng.choice([8, 18], 64)]
    )
    tables = {"assets": {"store": store(wear_cost=45), "wind": wind()}, "grid": grid, "solver": {}}
    scenario = small(price, {"wind": prices(64, 2)}, history_days=60, **tables)
    run = vppsim.run(scenario.with_values({"controller": {"bids": "profiles"}}))
    assert run.profit == approx(4 * (10 * (120 - 10 - 45) + 2 * (20 * 50 + 2 * 130)), rel=0.005)
    assert run.ledger["imbalance_mwh"].abs().max() < 1e-6
