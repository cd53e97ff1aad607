from datetime import date

import numpy as np
import pytest
from pytest import approx

import vppsim
from tests.plants import Scripted, contract, gas, prices, small, store, wind

GUSTS = {"wind": [7, 2] + [5] * 22, "down": prices(1, 30), "up": prices(1, 70)}


@pytest.mark.parametrize(
    ("price", "imbalance", "surplus_cash", "deficit_cash"),
    [
        (50, {"long": "down", "short": "up"}, 60, -210),
        (50, {"long": "up", "short": "up"}, 140, -210),
        (50, {"spread": 0.2}, 80, -180),
        (-50, {"spread": 0.2}, -120, 120),
    ],
)
def test_imbalance_prices(price, imbalance, surplus_cash, deficit_cash):
    scenario = small(
        prices(1, price), GUSTS, assets={"wind": wind()}, market={"price": "price", "imbalance": imbalance}
    )
    ledger = vppsim.run(scenario, controller=Scripted(5)).ledger
    assert ledger["cash.imbalance"].iloc[:3].tolist() == approx([surplus_cash, deficit_cash, 0])


def test_sales_and_purchases_are_separate_lines_and_each_purchase_is_logged():
    run = vppsim.run(small(prices(1, 30, (1, 3, 10), (8, 10, 90)), assets={"store": store(wear_cost=1)}))
    assert (run.summary["cash"]["spot_sales"], run.summary["cash"]["spot_purchases"]) == approx((900, -100))
    purchases = run.events.query("event == 'spot_purchase'")
    assert purchases["delivery"].tolist() == ["2024-01-01T01:00:00Z", "2024-01-01T02:00:00Z"]
    assert run.events.query("event == 'gate'")["time"].item() == "2023-12-31T12:00:00Z"


TARIFFS = {
    "price": "price",
    "purchase": {"adders": [4, 6], "losses": 0.1, "factor": 1.5, "fee": 1, "access": "access"},
    "sale": {"tax": 0.07, "fee": 0.5},
}


def site(**keys):
    return {
        "kind": "site",
        "demand_mw": 3,
        "pv_capacity_mw": 5,
        "pv_available_mw": "sun",
        "pv_cost": 7,
    } | keys


@pytest.mark.parametrize(("basis", "upkeep"), [("all", 12 * 7 * (1 + 5)), ("exported", 12 * 7 * 2)])
def test_tariffs_and_pv_upkeep(basis, upkeep):
    series = {"sun": [1] * 12 + [6] * 12, "access": prices(1, 20)}
    run = vppsim.run(small(prices(1, 50), series, assets={"farm": site(pv_cost_on=basis)}, market=TARIFFS))
    # Bought at (50 + 10) × 1.1 × 1.5 + 21 = 120, and sold at 50 × 0.93 − 0.5 = 46.
    assert run.profit == approx(12 * 2 * (46 - 120) - upkeep)


def test_no_import_and_export_in_one_step_even_when_it_would_pay():
    # At −200 a purchase earns 292.5 and a sale costs 186.5, so the PV is curtailed.
    assets = {"farm": site(pv_cost=0), "gas": gas()}
    scenario = small(
        prices(1, -200), {"sun": prices(1, 1), "access": prices(1, 20)}, assets=assets, market=TARIFFS
    )
    run = vppsim.run(scenario)
    assert run.profit == approx(24 * 3 * 292.5)
    assert run.events.query("event == 'solve'")["objective"].item() == approx(run.profit)


@pytest.mark.parametrize("step_minutes", [60, 30, 15, 5])
@pytest.mark.parametrize(("start", "hours"), [(date(2024, 3, 30), 23), (date(2024, 10, 26), 25)])
def test_clock_changes(start, hours, step_minutes):
    scenario = small(
        [60] * (48 + hours),
        start=start,
        timezone="Europe/Madrid",
        step_minutes=step_minutes,
        assets={"gas": gas()},
    )
    run = vppsim.run(scenario)
    assert run.daily["profit"].tolist() == approx([24 * 40, hours * 40, 24 * 40])
    assert set(np.diff(run.ledger.index.asi8)) == {step_minutes * 60}
    gates = run.events.query("event == 'gate'")["time"].str[11:16].tolist()
    assert gates == (["11:00", "11:00", "10:00"] if hours == 23 else ["10:00", "10:00", "11:00"])


def test_a_curve_clears_at_the_realized_price():
    curves = vppsim.BidCurves([[20, 60]] * 24, [[-5, 0, 5]] * 24)
    scenario = small([10, 20, 59, 60] + [0] * 20, assets={"store": store()})
    assert vppsim.run(scenario, controller=Scripted(curves)).ledger["position_mwh"].iloc[:4].tolist() == [
        -5,
        0,
        0,
        5,
    ]


def test_a_bid_is_held_to_what_the_plant_can_do():
    run = vppsim.run(
        small(prices(1, 50), GUSTS, assets={"wind": wind(), "store": store()}),
        controller=Scripted([99, -99] * 12),
    )
    assert run.ledger["position_mwh"].iloc[:2].tolist() == [15, -5]
    assert run.events.query("event == 'clipped'")["part"].item() == "bid"


@pytest.mark.parametrize(
    ("decision", "message"),
    [
        (Scripted(np.nan), "not finite"),
        (Scripted([1, 2]), "24 steps"),
        (Scripted(stor=1), "Did you mean 'store'"),
        (Scripted(store={"power": 1}), "Did you mean 'power_mw'"),
        (Scripted(store=np.inf), "store.power_mw .* not finite"),
        (Scripted(vppsim.BidCurves([[20]] * 24, [[5, 0]] * 24)), "not monotone"),
    ],
)
def test_an_unusable_decision_is_refused_with_its_day(decision, message):
    with pytest.raises(vppsim.RunError, match=f"2024-01-01.*{message}"):
        vppsim.run(small(prices(1, 50), assets={"store": store()}), controller=decision)


def test_a_half_hour_clock_change_matters_only_within_the_period():
    scenario = small(
        prices(40, 60), start=date(2024, 5, 1), timezone="UTC", history_days=38, assets={"gas": gas()}
    )
    on_the_island = scenario.with_values({"time.timezone": "Australia/Lord_Howe", "time.end": "2024-05-01"})
    assert vppsim.run(on_the_island).profit == approx(24 * 40)
    with pytest.raises(vppsim.InputError, match=r"2024-04-07.*step_minutes"):
        vppsim.run(on_the_island.with_values({"time.start": "2024-04-01"}))


@pytest.mark.parametrize("bid_mwh", [0, -3, -5])
def test_charges_fall_on_metered_energy_whatever_was_bid(bid_mwh):
    market = {"price": "price", "imbalance": {"long": "price", "short": "price"}, "purchase": {"access": 60}}
    scenario = small(prices(1, 50), assets={"town": {"kind": "load", "demand_mw": 3}}, market=market)
    assert vppsim.run(scenario, controller=Scripted(bid_mwh)).profit == approx(-24 * 3 * (50 + 60))


def test_a_contract_neither_dodges_charges_nor_pays_them_on_energy_that_never_flows():
    market = {"price": "price", "purchase": {"access": 60}, "sale": {"fee": 2}}
    deal = {"deal": contract(power_mw=4, tolerance=0)}
    assert vppsim.run(small(prices(1, 50), contracts=deal, market=market)).profit == approx(24 * 4 * 10)
    own = small(prices(1, 55), assets={"gas": gas()}, contracts=deal, market=market)
    assert vppsim.run(own).profit == approx(24 * 4 * (60 - 50 - 2))
