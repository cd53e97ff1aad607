"""The `rule` policy, on plants whose right result can be worked out by hand."""

import numpy as np
import pytest
from pytest import approx

import vppsim
from sim.assets.filling import cheapest_filling_mwh
from tests.plants import gas, hourly, prices, small, store, wind

HISTORY_DAYS = 3
LOAD = {"kind": "load", "demand_mw": "load"}
NIGHT = {"kind": "flexible", "max_mw": 1, "energy_mwh": 2, "window": ["22:00", "06:00"]}


def daily(days, base, *spans):
    return np.tile(prices(1, base, *spans), days)


def run_rule(price, series=None, *, purchase=None, feedback=True, history_days=HISTORY_DAYS, **tables):
    """Prices are known. Other series are forecast to repeat the last day that is measured."""
    forecast = {name: {"method": "naive"} for name in series or {}} | {"price": {"method": "perfect"}}
    market = {"price": "price", "imbalance": {"spread": 0.0}, "purchase": purchase or {}}
    controller = {"kind": "rule", "feedback": feedback}
    tables = {"market": market, "forecast": forecast, "controller": controller} | tables
    run = vppsim.run(small(price, series, history_days=history_days, **tables))
    assert run.summary["solver"]["solves"] == 0
    return run


def test_a_buffer_is_filled_in_the_cheapest_steps_that_have_room():
    # Step 0 is cheapest, but the buffer holds only 2. Step 3 is cheaper still, and comes too late.
    filled = cheapest_filling_mwh(
        level_mwh=0.5,
        demand_mwh=np.array([0.0, 0.0, 3.0, 0.0]),
        most_mwh=np.full(4, 2.0),
        size_mwh=np.full(4, 2.0),
        cost=np.array([10.0, 20.0, 30.0, 5.0]),
        retention=1.0,
    )
    assert filled == approx([1.5, 0, 1, 0])


def test_filling_early_pays_only_if_it_covers_the_losses():
    def filled(early_cost):
        cost = np.array([early_cost, 30.0])
        return cheapest_filling_mwh(0.0, np.array([0.0, 1.0]), np.full(2, 5.0), np.full(2, 5.0), cost, 0.5)

    assert filled(14) == approx([2, 0])
    assert filled(16) == approx([0, 1])


@pytest.mark.parametrize("feedback", [True, False])
def test_an_overnight_window_is_served_on_both_sides_of_midnight(feedback):
    price = daily(3, 60, (5, 6, 40), (22, 23, 40))
    run = run_rule(price, assets={"vans": NIGHT}, feedback=feedback, history_days=0)
    # The first night owes 1.5 MWh and the last 0.5. Only half a MWh of the first finds no cheap hour.
    assert run.profit == approx(-(5.5 * 40 + 0.5 * 60))
    assert run.ledger["vans.unmet_mwh"].sum() == approx(0)


def test_a_week_s_energy_is_taken_before_the_vans_leave():
    plugged = {"data": hourly(np.repeat([1, 1, 1, 1, 1, 0, 0], 24)), "known": "always"}
    vans = {"kind": "flexible", "max_mw": "plugged", "energy_mwh": 30, "per": "week"}
    scenario = small(daily(7, 50, (0, 6, 20)), {"plugged": np.zeros(168)}, assets={"vans": vans})
    run = vppsim.run(
        scenario.with_values({"series.plugged": plugged, "forecast.price.method": "perfect"}),
        controller="rule",
    )
    assert run.profit == approx(-30 * 20)


@pytest.mark.parametrize("feedback", [True, False])
def test_vans_that_miss_their_cheap_hours_catch_up(feedback):
    plugged = daily(5, 1)
    plugged[4 * 24 + 1 : 4 * 24 + 3] = 0
    vans = NIGHT | {"max_mw": "plugged", "window": ["01:00", "07:00"]}
    run = run_rule(daily(5, 60, (1, 3, 40)), {"plugged": plugged}, assets={"vans": vans}, feedback=feedback)
    assert run.daily["profit"].tolist() == approx([-2 * 40, -2 * 60])


def test_demand_is_not_put_off_to_a_morning_in_which_the_import_limit_leaves_no_room():
    series = {"load": daily(6, 0, (0, 6, 1))}
    assets = {"vans": NIGHT, "works": LOAD}
    run = run_rule(daily(6, 60, (0, 6, 20)), series, assets=assets, grid={"import_mw": 1})
    # The first night's evening lies before the period, so nobody could have served that one.
    assert run.ledger["vans.unmet_mwh"].sum() == approx(1.5)


def test_a_store_takes_the_measured_surplus_and_covers_the_measured_demand():
    sun = daily(4, 0)
    sun[3 * 24 + 12] = 4  # no forecast has this
    series = {"load": daily(4, 0, (18, 22, 1)), "wind": sun}
    assets = {"house": LOAD, "pv": wind(), "store": store(charge_efficiency=0.75)}

    def profit(feedback):
        return run_rule(
            daily(4, 50), series, purchase={"access": 150}, assets=assets, feedback=feedback
        ).profit

    assert profit(True) == approx(-1 * 200)
    assert profit(False) == approx(4 * 50 - 4 * 200)


def test_a_store_tops_up_from_the_grid_only_what_the_dear_hours_need():
    series = {"load": daily(5, 1), "wind": daily(5, 0, (12, 13, 2))}
    assets = {"house": LOAD, "pv": wind(), "store": store(charge_efficiency=0.8)}
    run = run_rule(daily(5, 50, (18, 22, 150)), series, purchase={"access": 150}, assets=assets)
    # Noon's surplus covers 0.8 MWh. The four dear hours take 5 MWh from the grid, and 19 others 1 each.
    assert run.daily["profit"].tolist() == approx([-(19 - 0.8 + 5) * 200] * 2)


def test_a_store_behind_a_meter_still_exports_where_that_plainly_pays():
    assets = {"house": LOAD, "store": store()}
    price = daily(5, 50, (18, 20, 500))
    run = run_rule(price, {"load": daily(5, 1)}, purchase={"access": 100}, assets=assets)
    assert run.daily["profit"].tolist() == approx([8 * 500 - (22 + 10) * 150] * 2)


def test_a_store_stays_charged_and_shaves_a_peak_that_comes_at_another_hour():
    load = daily(5, 2, (10, 11, 6))
    load[4 * 24 :] = prices(1, 2, (15, 16, 6))
    assets = {"works": LOAD, "store": store(charge_mw=3, discharge_mw=3, initial_mwh=10)}
    run = run_rule(daily(5, 50), {"load": load}, purchase={"peak_charge": 1000}, assets=assets)
    assert run.profit == approx(-3 * 1000 - 2 * 52 * 50)
    assert run.ledger["store.level_mwh"].iloc[-1] == approx(10)


def test_a_backup_generator_shaves_the_peak():
    assets = {"works": LOAD, "gas": gas(min_mw=0, max_mw=1, cost_curve=[[1, 200]])}
    run = run_rule(
        daily(4, 50), {"load": daily(4, 2, (10, 11, 6))}, purchase={"peak_charge": 1000}, assets=assets
    )
    assert run.profit == approx(-5 * 1000 - 51 * 50 - 200)


def test_with_a_peak_charge_flexible_demand_is_spread_over_its_window():
    vans = NIGHT | {"window": ["00:00", "08:00"]}
    run = run_rule(daily(2, 50), purchase={"peak_charge": 1000}, assets={"vans": vans}, history_days=0)
    assert run.profit == approx(-0.25 * 1000 - 4 * 50)


def test_a_merchant_store_does_not_answer_the_wind_s_error():
    gusts = daily(4, 3)
    gusts[3 * 24 + 8] = 9
    price = daily(4, 45, (2, 4, 10), (18, 20, 90))
    run = run_rule(price, {"wind": gusts}, purchase={"access": 20}, assets={"wind": wind(), "store": store()})
    assert run.ledger["store.power_mw"].tolist() == approx(prices(1, 0, (2, 4, -5), (18, 20, 5)))
