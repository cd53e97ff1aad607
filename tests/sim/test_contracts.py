from datetime import date

import numpy as np
import pytest
from pytest import approx

import vppsim
from tests.plants import Scripted, contract, gas, prices, small, wind


def test_a_weekly_balance_is_carried_across_seven_windows():
    # Monday is dear and Sunday cheap: it holds back 24 MWh on the first and makes them up on the last.
    price = prices(7, 50, (0, 24, 90), (144, 168, 10))
    run = vppsim.run(small(price, contracts={"deal": contract(balance_period="week")}))
    balance = run.ledger["deal.balance_mwh"]
    assert balance.iloc[[23, 143, 167]].tolist() == approx([-24, -24, 0])
    assert run.profit == approx(168 * 4 * 60 - 24 * (3 * 90 + 5 * 10) - 120 * 4 * 50)


@pytest.mark.parametrize(
    ("period", "closing_hours"),
    [("day", [23, 47, 71, 95, 119, 143]), ("week", [119, 143]), ("month", [23, 143])],
)
def test_the_penalty_is_booked_on_a_period_s_last_step(period, closing_hours):
    # From Wednesday 31 January to Monday 5 February, half a MW over in every hour.
    scenario = small(
        prices(6, 50), start=date(2024, 1, 31), contracts={"deal": contract(balance_period=period)}
    )
    penalty = (
        vppsim.run(scenario, controller=Scripted(-4.5, deal=4.5)).ledger["cash.deal.deviation"].to_numpy()
    )
    assert np.flatnonzero(penalty).tolist() == closing_hours
    assert penalty[closing_hours] == approx(-500 * 0.5 * np.diff([-1, *closing_hours]))


def test_the_band_absorbs_error_before_imbalance_is_booked():
    scenario = small(
        prices(1, 40),
        {"wind": [6.5, 9, 5.5, 3] + [6] * 20},
        assets={"wind": wind()},
        contracts={"deal": contract()},
    )
    ledger = vppsim.run(scenario, controller=Scripted(2)).ledger
    assert ledger["deal.delivered_mwh"].iloc[:4].tolist() == [4.5, 5, 3.5, 3]
    assert ledger["imbalance_mwh"].iloc[:4].tolist() == [0, 2, 0, -2]
    assert ledger["cash.imbalance"].sum() == approx(2 * 20 - 2 * 60)


def test_a_purchase_contract_has_a_band_too():
    scenario = small(prices(1, 50, (0, 12, 80)), contracts={"deal": contract(power_mw=-4)})
    assert vppsim.run(scenario).ledger["deal.delivered_mwh"].tolist() == approx([-5] * 12 + [-3] * 12)


@pytest.mark.parametrize(
    ("decomposition", "morning_mw", "evening_mw"),
    [("even", 7.5, 7.5), ("load", 5, 10), ("price", 11.25, 3.75)],
)
def test_a_share_of_load_is_decomposed(decomposition, morning_mw, evening_mw):
    # Half of 360 MWh. Against prices of 20 and 60, the cheap hours take three quarters.
    terms = {
        "kind": "load_share",
        "load_mw": "load",
        "share": 0.5,
        "price": 30,
        "decomposition": decomposition,
    }
    scenario = small(prices(1, 20, (12, 24, 60)), {"load": [10] * 12 + [20] * 12}, contracts={"deal": terms})
    assert vppsim.run(scenario).ledger["deal.delivered_mwh"].tolist() == approx(
        [morning_mw] * 12 + [evening_mw] * 12
    )


def test_a_decomposition_uses_the_forecast_price_and_not_the_true_one():
    terms = {"kind": "load_share", "load_mw": 10, "share": 1, "price": 30, "decomposition": "price"}
    price = [20] * 12 + [60] * 12 + [60] * 12 + [20] * 12
    scenario = small(price, history_days=1, contracts={"deal": terms}, controller={"kind": "naive"})
    assert vppsim.run(scenario).ledger["deal.delivered_mwh"].tolist() == approx([15] * 12 + [5] * 12)


def test_a_firm_contract_is_covered_by_own_output():
    scenario = small(
        prices(1, 10), assets={"gas": gas()}, contracts={"deal": contract(power_mw=3, tolerance=0)}
    )
    assert vppsim.run(scenario).profit == approx(72 * (60 - 10))
    assert vppsim.run(scenario.with_values({"contracts.deal.firm": True})).profit == approx(72 * (60 - 50))


def test_a_later_contract_price_is_counted_on():
    # The tariff is 90 until Friday and 40 at the weekend. The weekend's band offsets 48 MWh.
    tariff = prices(7, 90, (120, 168, 40))
    terms = contract(price="tariff", balance_period="week")
    run = vppsim.run(small(prices(7, 60), {"tariff": tariff}, contracts={"deal": terms}))
    assert run.profit == approx(4 * (tariff - 60).sum() + 48 * 50)


def test_a_series_shared_with_an_asset_is_not_cut_to_that_asset_s_capacity():
    assets, terms = {"wind": wind(capacity_mw=4)}, contract(power_mw="wind", tolerance=0)
    ledger = vppsim.run(
        small(prices(1, 50), {"wind": prices(1, 7)}, assets=assets, contracts={"deal": terms})
    ).ledger
    assert ledger[["position_mwh", "imbalance_mwh"]].iloc[0].tolist() == [-3, 0]
