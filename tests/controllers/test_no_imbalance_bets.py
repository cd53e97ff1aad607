"""Neither a plan nor the local controller takes imbalance on purpose."""

import numpy as np
import pytest
from pytest import approx

import vppsim
from tests.plants import prices, small, store, wind

SINGLE_PRICE = {"long": "price", "short": "price"}
# The day before, which is the forecast, and then a day with deeply negative prices and a spike elsewhere.
SURPRISING = prices(2, 50, (2, 4, 20), (18, 20, 90), (34, 40, -200), (45, 46, 900))
BATTERY = store(round_trip_efficiency=0.81)


@pytest.mark.parametrize("imbalance", [SINGLE_PRICE, {"spread": 0.05}])
def test_a_lone_battery_keeps_to_its_position_at_any_prices(imbalance):
    scenario = small(
        SURPRISING,
        history_days=1,
        assets={"store": store()},
        market={"price": "price", "imbalance": imbalance},
        controller={"kind": "naive", "redispatch_minutes": 240},
    )
    run = vppsim.run(scenario)
    assert run.ledger["imbalance_mwh"].abs().max() == approx(0, abs=1e-6)
    assert run.profit == approx(0, abs=1e-4)  # it buys and sells 10 MWh at yesterday's extremes, now both 50


def test_a_bid_in_hourly_products_dumps_nothing_at_negative_prices():
    market = {"price": "price", "imbalance": SINGLE_PRICE, "product_minutes": 60}
    price = prices(1, 50, (10, 15, -200))
    run = vppsim.run(small(price, step_minutes=30, assets={"store": BATTERY}, market=market, solver={}))
    assert run.ledger["imbalance_mwh"].abs().max() == approx(0, abs=1e-6)


def test_a_paid_surplus_is_not_curtailed():
    scenario = small(
        prices(2, 5, (20, 22, 300), (44, 46, 300)),
        {"wind": [2] * 24 + [6] * 24},
        history_days=1,
        assets={"wind": wind()},
        market={"price": "price", "imbalance": SINGLE_PRICE},
        forecast={"wind": {"method": "naive"}},
        controller={"redispatch_minutes": 240, "feedback": False},
    )
    assert vppsim.run(scenario).ledger["wind.power_mw"].tolist() == approx([6] * 24)


def test_the_power_kept_free_for_activation_is_not_used_for_a_bet():
    # Activation has surprised before, so margins are kept, but on the last day it comes as forecast.
    days = 5
    activation = np.full(24 * days, 0.1)
    activation[30:34] = 0.5
    reserve = {
        "price": "capacity",
        "gate_closure": "09:00",
        "block_hours": 24,
        "direction": "up",
        "energy_hours": 1,
        "activation": "activation",
        "activation_price": "price",
        "max_mw": 3,
    }
    scenario = small(
        np.tile(prices(1, 50, (10, 13, -200), (19, 20, 900)), days),
        {"activation": activation, "capacity": np.full(24 * days, 300.0)},
        history_days=days - 1,
        assets={"store": BATTERY | {"initial_mwh": 6}},
        market={"price": "price", "imbalance": SINGLE_PRICE},
        reserves={"afrr": reserve},
        controller={"kind": "naive"},
        solver={},
    )
    ledger = vppsim.run(scenario).ledger
    assert ledger["afrr.held_mw"].tolist() == approx([3] * 24)
    assert ledger["imbalance_mwh"].abs().max() == approx(0, abs=1e-6)
