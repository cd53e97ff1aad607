"""Each key of a data sheet, against a hand calculation, in the daily loop and in the optimum."""

from datetime import date

import numpy as np
import pytest
from pytest import approx

import vppsim
from tests.plants import Scripted, dam, gas, hourly, prices, small, store, wind


@pytest.fixture(params=[vppsim.run, vppsim.optimum], ids=["perfect", "optimum"])
def run(request):
    return lambda price, series=None, **tables: request.param(small(price, series, **tables))


SWING = prices(1, 50, (2, 6, 10), (18, 22, 100))


def test_the_least_level_stays_in_the_store(run):
    result = run(SWING, assets={"store": store(min_mwh=4)})
    assert result.profit == approx(6 * 90)
    assert result.ledger["store.level_mwh"].min() == approx(4)


def test_a_round_trip_efficiency_is_split_evenly(run):
    assert run(SWING, assets={"store": store(round_trip_efficiency=0.64)}).profit == approx(
        8 * 100 - 12.5 * 10
    )


def test_self_discharge_takes_its_share_by_the_hour(run):
    battery = store(initial_mwh=10, charge_mw=0, discharge_mw=10, self_discharge_per_day=0.19)
    assert run(prices(1, 0, (11, 12, 100)), assets={"store": battery}).profit == approx(10 * 0.9 * 100)


def test_the_final_level_is_bought_or_kept_at_least_cost(run):
    result = run(np.tile(SWING, 3), assets={"store": store(final_mwh=6)})
    assert result.profit == approx(3 * 10 * 90 - 6 * 50)
    assert result.ledger["store.level_mwh"].iloc[-1] == approx(6)


def test_a_final_level_out_of_reach_is_reported(run):
    result = run(SWING, assets={"store": store(final_mwh=6, charge_mw=0.1)})
    assert result.ledger["store.level_mwh"].iloc[-1] == approx(2.4)
    assert result.summary["warnings"]["final_level_missed"] == 1


def test_the_day_s_cycles_go_to_the_widest_spreads(run):
    price = prices(1, 50, (0, 2, 10), (6, 8, 70), (12, 14, 10), (18, 20, 100))
    result = run(price, assets={"store": store(cycles_per_day=1.5)})
    assert result.profit == approx(10 * 90 + 5 * 60)
    assert result.ledger["store.cycles"].iloc[-1] == approx(1.5)


def test_the_year_s_cycles_wait_for_the_best_days(run):
    """Ten days of 73 cycles a year are two cycles, and the two widest spreads come last."""
    price = np.concatenate([prices(1, 10, (18, 20, top)) for top in [40] * 8 + [200, 100]])
    assert run(price, assets={"store": store(cycles_per_year=73)}).profit == approx(10 * 190 + 10 * 90)


def test_each_cycle_fades_the_capacity(run):
    result = run(np.tile(SWING, 2), assets={"store": store(fade_per_cycle=0.1, wear_cost=1)})
    assert result.profit == approx((10 + 9) * 89)
    assert result.ledger["store.health"].iloc[-1] == approx(1 - 0.1 * 1.9)
    assert result.summary["indicators"]["store.cycles"] == approx(1.9)


def test_time_fades_the_capacity(run):
    result = run(prices(2, 0, (47, 48, 100)), assets={"store": store(discharge_mw=10, fade_per_year=0.5)})
    assert result.profit == approx(100 * 10 * 0.5 ** (2 / 365))
    assert result.summary["indicators"]["store.health_share"] == approx(0.5 ** (2 / 365))


def test_a_heat_rate_times_the_fuel_and_its_carbon_is_the_cost(run):
    """A MWh costs 2 × (20 + 0.2 × 50) = 60 on the first day, and 2 × (40 + 10) = 100 on the second."""
    unit = gas(cost_curve=[[4, 2]], fuel_price="gas", co2_price=50, co2_t_per_mwh=0.2)
    result = run(prices(2, 80), {"gas": prices(2, 20, (24, 48, 40))}, assets={"unit": unit})
    assert result.profit == approx(24 * 4 * 20)
    assert result.ledger["unit.co2_t"].sum() == approx(24 * 4 * 2 * 0.2)
    assert result.ledger["cash.unit.co2"].sum() == approx(-24 * 4 * 2 * 0.2 * 50)


def test_ramps_differ_up_and_down(run):
    unit = gas(min_mw=0, ramp_up_mw_per_h=1, ramp_down_mw_per_h=2)
    power = run(prices(1, 49, (10, 12, 500)), assets={"unit": unit}).ledger["unit.power_mw"]
    assert power.iloc[6:14].tolist() == approx([0, 1, 2, 3, 4, 4, 2, 0])


@pytest.mark.parametrize(
    ("asset", "mw"),
    [
        (wind(), 3),
        (gas(), 2),
        (store(capacity_mwh=999, initial_mwh=999), 2.5),
        ({"kind": "cascade", "plants": {"dam": dam(inflow_m3s=8)}}, 5),
        ({"kind": "load", "demand_mw": 4}, -2),
        ({"kind": "site", "demand_mw": 1, "pv_capacity_mw": 10, "pv_available_mw": "wind"}, 2),
        ({"kind": "flexible", "max_mw": 4, "value": 500}, -2),
    ],
    ids=lambda one: one["kind"] if isinstance(one, dict) else "",
)
def test_any_asset_can_be_half_in_service(run, asset, mw):
    result = run(prices(1, 100), {"wind": [6] * 24}, assets={"it": asset | {"availability": 0.5}})
    assert result.ledger["it.power_mw"].tolist() == approx([mw] * 24)


@pytest.mark.parametrize(("known", "short_mwh"), [("always", 0), ("measured", 16)])
def test_only_a_forced_outage_is_a_surprise(known, short_mwh):
    scenario = small(
        prices(15, 100),
        {"up": (up := prices(15, 1, (14 * 24 + 8, 14 * 24 + 12, 0)))},
        history_days=14,
        assets={"unit": gas(availability="up", min_up_hours=20)},
        controller={"kind": "naive"},
    )
    result = vppsim.run(
        scenario.with_values({"series.up": {"data": hourly(up, "2023-12-18"), "known": known}})
    )
    assert result.ledger["imbalance_mwh"].sum() == approx(-short_mwh)
    assert result.profit == approx(20 * 4 * 50 - short_mwh * 50)


def test_energy_within_a_window_takes_its_cheapest_hours(run):
    """The period holds the last 6 hours of one night, a whole night, and the first 2 of a third."""
    fleet = {"kind": "flexible", "max_mw": 4, "energy_mwh": 8, "window": ["22:00", "06:00"]}
    price = np.tile(prices(1, 50, (3, 4, 20), (12, 14, 0), (23, 24, 30)), 2)
    assert run(price, assets={"fleet": fleet}).profit == approx(-(80 + 2 * 50) - (120 + 80) - 2 * 30)


def test_a_week_s_energy_waits_for_its_cheapest_day(run):
    pumps = {"kind": "flexible", "max_mw": 1, "energy_mwh": 30, "per": "week"}
    assert run(prices(7, 50, (120, 144, 10)), assets={"pumps": pumps}).profit == approx(-24 * 10 - 6 * 50)


def test_a_fleet_charges_only_while_it_is_connected(run):
    fleet = {"kind": "flexible", "max_mw": "plugged", "energy_mwh": 5}
    assert run(SWING, {"plugged": prices(1, 0, (5, 9, 2))}, assets={"fleet": fleet}).profit == approx(
        -20 - 150
    )


def test_a_buffer_is_filled_while_power_is_cheap(run):
    """Of 72 MWh of heat, 6 are in the tank, 12 are made in the cheap hours, and 12 more are stored then."""
    pump = {
        "kind": "flexible",
        "max_mw": 4,
        "demand_mw": 3,
        "efficiency": 3,
        "buffer_mwh": 12,
        "initial_mwh": 6,
    }
    assert run(prices(1, 50, (2, 6, 10)), assets={"pump": pump}).profit == approx(-8 * 10 - 14 * 50)


def test_a_buffer_s_losses_are_made_up(run):
    tank = {"kind": "flexible", "max_mw": 20, "demand_mw": "heat", "buffer_mwh": 20, "loss_per_day": 0.19}
    result = run(prices(1, 99, (0, 1, 10)), {"heat": prices(1, 0, (12, 13, 9))}, assets={"tank": tank})
    assert result.profit == approx(-10 * 10)


def test_flexible_demand_goes_unmet_where_that_is_cheaper(run):
    pump = {"kind": "flexible", "max_mw": 1, "demand_mw": 1, "shed_cost": 70}
    assert run(SWING, assets={"pump": pump}).profit == approx(-4 * 10 - 16 * 50 - 4 * 70)


def test_demand_runs_only_below_its_value(run):
    assert run(SWING, assets={"cell": {"kind": "flexible", "max_mw": 2, "value": 40}}).profit == approx(
        4 * 2 * 30
    )


def test_each_month_s_peak_is_shaved_no_further_than_its_worst_day_allows(run):
    """The store takes 2 MW off January's 8, so February's 5 alone are worth shaving on other days."""
    demand = prices(6, 1, (18, 19, 5), (72 + 18, 72 + 19, 8), (120 + 18, 120 + 19, 5))
    result = run(
        prices(6, 0),
        {"demand": demand},
        start=date(2024, 1, 28),
        assets={"site": {"kind": "load", "demand_mw": "demand"}, "store": store(discharge_mw=2, wear_cost=1)},
        market={"price": "price", "imbalance": {"spread": 0.5}, "purchase": {"peak_charge": 1000}},
    )
    assert result.ledger["cash.purchase.peak"].sum() == approx(-1000 * (6 + 3))
    assert result.ledger["cash.store.wear"].sum() == approx(-4)


@pytest.mark.parametrize(
    ("terms", "profit"),
    [
        ({}, 24 * 10 * 40),
        ({"share": 0.5}, 20 * 10 * (20 + 25) + 4 * 10 * (20 - 10)),
        ({"share": 0.2}, 20 * 10 * (8 + 40)),  # 8 − 16 is a loss, so it is curtailed
        ({"settlement": "difference"}, 24 * 10 * 40),
        ({"settlement": "difference", "pay_at_negative_prices": False}, 20 * 10 * 40),
        ({"pay_at_negative_prices": False}, 20 * 10 * 40),
    ],
)
def test_a_contract_pays_as_produced(run, terms, profit):
    offtake = {"kind": "as_produced", "asset": "wind", "price": 40} | terms
    result = run(
        prices(1, 50, (0, 4, -20)), {"wind": [10] * 24}, assets={"wind": wind()}, contracts={"ppa": offtake}
    )
    assert result.profit == approx(profit)
    assert not any(result.summary["warnings"].values())


def test_an_offtaker_takes_its_share_of_the_forecast_s_error():
    scenario = small(
        prices(15, 50),
        {"wind": prices(15, 8, (14 * 24, 15 * 24, 4))},
        history_days=14,
        assets={"wind": wind()},
        contracts={"ppa": {"kind": "as_produced", "asset": "wind", "price": 40, "share": 0.75}},
        controller={"kind": "naive"},
    )
    result = vppsim.run(scenario)
    assert result.ledger["imbalance_mwh"].tolist() == approx([-1] * 24)
    assert result.profit == approx(24 * (3 * 40 + 2 * 50 - 75))


@pytest.mark.parametrize(
    ("asset", "message"),
    [
        (store(min_mwh=11), "min_mwh .* exceeds capacity_mwh"),
        (store(round_trip_efficiency=0.8, charge_efficiency=0.9), "not both"),
        (store(availability=97), "a share, from 0 to 1, not 97"),
        (gas(co2_price=70), "co2_price needs co2_t_per_mwh"),
        ({"kind": "flexible", "max_mw": 1}, "no reason to run"),
        ({"kind": "flexible", "max_mw": 1, "energy_mwh": 1, "demand_mw": 1}, "not both"),
    ],
)
def test_keys_that_disagree_are_named(asset, message):
    with pytest.raises(vppsim.InputError, match=message):
        small(SWING, assets={"it": asset})


def test_a_full_store_that_fades_can_still_discharge_beside_a_reserve(run):
    down = {"price": "pay", "direction": "down", "gate_closure": "08:00", "block_hours": 1, "energy_hours": 1}
    battery = store(initial_mwh=10, fade_per_cycle=0.01, wear_cost=1)
    result = run(prices(1, 100), {"pay": [0] * 24}, assets={"store": battery}, reserves={"down": down})
    assert result.profit == approx(10 * 99)


def test_a_call_that_finds_no_cycles_left_is_not_held():
    class Standby(Scripted):
        def bid_at_gate(self, observation):
            return vppsim.Offers(0.0, 2.0)

    up = {"price": "pay", "direction": "up", "gate_closure": "08:00", "block_hours": 1, "activation": 0.5}
    battery = store(initial_mwh=10, cycles_per_day=0.25)
    scenario = small(prices(1, 100), {"pay": [9] * 24}, assets={"store": battery}, reserves={"up": up})
    ledger = vppsim.run(scenario, controller=Standby()).ledger
    assert ledger["up.held_mw"].tolist() == approx([2, 2, 1] + [0] * 21)
    assert ledger["imbalance_mwh"].abs().max() == approx(0)
