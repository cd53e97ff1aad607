import numpy as np
import pytest
from pytest import approx

import vppsim
from controllers.bids.curves import fit_staircases
from controllers.bids.hedge import Exposure
from tests.plants import contract, gas, prices, small, store, wind
from vppsim.jobs.assembly import make_controller


def test_the_rule_needs_no_solver():
    price = prices(1, 45, (2, 4, 10), (18, 20, 90))
    assets = {"store": store(), "gas": gas()}
    scenario = small(
        price, assets=assets, forecast={"price": {"method": "perfect"}}, controller={"kind": "rule"}
    )
    run = vppsim.run(scenario)
    assert run.profit == approx(10 * 80 + 2 * 4 * 40)
    assert run.summary["solver"]["solves"] == 0


def test_passive_only_sells_the_weather():
    forecast = {name: {"method": "perfect"} for name in ("price", "wind")}
    assets = {"store": store(), "gas": gas(), "wind": wind()}
    scenario = small(prices(1, 90, (0, 4, -10)), {"wind": prices(1, 3)}, assets=assets, forecast=forecast)
    assert vppsim.run(scenario, controller="passive").profit == approx(3 * (20 * 90 - 4 * 10))


def test_naive_bids_on_yesterday_s_prices():
    price = prices(2, 10, (8, 10, 70), (33, 35, 70))
    run = vppsim.run(small(price, history_days=1, assets={"gas": gas()}, controller={"kind": "naive"}))
    assert np.flatnonzero(run.ledger["position_mwh"]).tolist() == [8, 9]
    assert run.profit == approx(4 * (-40 + 20))


def test_with_no_history_the_forecast_falls_back_and_the_run_goes_on():
    run = vppsim.run(small(prices(3, 70), assets={"gas": gas()}), controller="deterministic")
    assert run.summary["warnings"]["forecast_fallback"] >= 1
    assert run.daily["profit"].tolist() == approx([0, 24 * 80, 24 * 80])


def test_a_staircase_is_monotone_and_ignores_a_lone_outlier():
    price, wanted = np.array([[50.0, 10, 20, 30, 40, 60, 70]]), np.array([[4.0, -2, -2, 9, 0, 4, 4]])
    weights = np.array([1, 1, 1, 0.5, 1, 1, 1])
    limits, stairs = fit_staircases(price, wanted, weights, levels=3)
    assert (limits.tolist(), stairs.tolist()) == ([[25, 45]], [[-2, 0, 4]])
    limits, stairs = fit_staircases(price, wanted, weights, levels=2)
    assert (limits.tolist(), stairs.tolist()) == ([[25]], [[-2, 4]])


def test_curves_let_the_realized_price_decide():
    # Each day is flat at 20 or at 80, at random, so no forecast knows whether gas at 50 pays.
    price = np.repeat(np.random.default_rng(0).choice([20, 80], 66), 24)
    scenario = small(
        price, history_days=60, assets={"gas": gas()}, controller={"bids": "curves", "curve_scenarios": 12}
    )
    run = vppsim.run(scenario)
    assert run.profit == approx(4 * 30 * (price[60 * 24 :] == 80).sum())
    assert run.ledger["imbalance_mwh"].abs().max() == 0


@pytest.mark.parametrize(
    ("long_premium", "short_premium", "offset_mw"), [(10, 10, 0), (5, 30, -2), (30, 5, 2)]
)
def test_a_hedge_is_the_newsvendor_s_quantile(long_premium, short_premium, offset_mw):
    none = np.zeros(1)
    exposure = Exposure(none, none, none, none, np.array([long_premium]), np.array([short_premium]))
    assert exposure.best_offset_mw(np.arange(-2.0, 3)[:, None], np.full(5, 0.2)).item() == offset_mw


def test_a_bid_leans_to_keep_delivery_at_the_edge_of_a_closing_band():
    # Planned at the top of the band, any deficit would be absorbed at a penalty of 200.
    one = np.ones(1)
    exposure = Exposure(0 * one, 0.8 * one, 200 * one, 200 * one, 8 * one, 8 * one)
    assert exposure.best_offset_mw(np.arange(-2.0, 3)[:, None], np.full(5, 0.2)).item() == -2


class Surprised:
    """Sells 5 MW of wind that turns out to be 3, and then re-dispatches as the built-in policies do."""

    def __init__(self, scenario):
        self.redispatch = make_controller(scenario).redispatch

    def decide(self, observation):
        return vppsim.Decision(5)


@pytest.mark.parametrize(("fuel_cost", "gas_mw"), [(55, 2), (65, 0)])
def test_redispatch_covers_a_deficit_only_below_the_imbalance_price(fuel_cost, gas_mw):
    assets = {"wind": wind(), "gas": gas(cost_curve=[[4, fuel_cost]])}
    scenario = small(prices(1, 40), {"wind": prices(1, 3)}, assets=assets)  # a deficit costs 60
    ledger = vppsim.run(scenario, controller=Surprised(scenario)).ledger
    assert ledger["gas.power_mw"].tolist() == approx([gas_mw] * 24)
    assert ledger["position_mwh"].tolist() == [5] * 24


def test_a_guarded_band_leaves_error_to_imbalance_rather_than_to_the_penalty():
    scenario = small(
        prices(2, 40),
        {"wind": [5] * 24 + [5.5] * 24},
        history_days=1,
        assets={"wind": wind()},
        contracts={"deal": contract(tolerance=0.25)},
        controller={"kind": "naive", "band": "guarded"},
    )
    run = vppsim.run(scenario)
    assert run.ledger["imbalance_mwh"].tolist() == approx([0.5] * 24)
    assert run.summary["cash"]["deal.deviation"] == approx(0, abs=1e-4)


def test_a_single_price_that_has_run_low_invites_no_overselling():
    rng = np.random.default_rng(1)
    series = {"wind": 5 + np.repeat(rng.uniform(-1, 1, 33), 24), "single": prices(33, 45)}
    market = {"price": "price", "imbalance": {"long": "single", "short": "single"}}
    scenario = small(prices(33, 60), series, history_days=30, assets={"wind": wind()}, market=market)
    # Each MW oversold would earn 15, and the best scenario has about 6.
    assert vppsim.run(scenario, controller="stochastic").ledger["position_mwh"].mean() == approx(5, abs=0.5)


def test_redispatch_does_not_trade_again_through_a_single_price():
    # The peak comes an hour later than forecast, and is only 10 above the step before it.
    price = prices(2, 50, (2, 4, 20), (18, 20, 90), (26, 28, 20), (42, 43, 80), (43, 45, 90))
    market = {"price": "price", "imbalance": {"long": "price", "short": "price"}}
    controller = {"kind": "naive", "redispatch_minutes": 60}
    run = vppsim.run(
        small(price, history_days=1, assets={"store": store()}, market=market, controller=controller)
    )
    assert run.ledger["imbalance_mwh"].abs().max() == 0
    assert run.profit == approx(5 * (80 + 90) - 10 * 20)
