"""Imbalance with a slope, and bids that lean only for a reason."""

import numpy as np
import pytest
from pytest import approx

import vppsim
from controllers.bids.hedge import Exposure
from tests.plants import Scripted, prices, small, store, wind


def market(**imbalance):
    return {"price": "price", "imbalance": imbalance}


@pytest.mark.parametrize("step_minutes", [60, 30])
@pytest.mark.parametrize("bid_mw", [2, 9])
def test_a_slope_is_settled_as_in_heftcom(step_minutes, bid_mw):
    hours = step_minutes / 60
    scenario = small(
        prices(1, 50),
        {"wind": [6] * 24, "single": [70] * 24},
        step_minutes=step_minutes,
        assets={"wind": wind()},
        market=market(long="single", short="single", slope=0.07),
    )
    ledger = vppsim.run(scenario, controller=Scripted(bid_mw * hours)).ledger
    bid, output = bid_mw * hours, 6 * hours
    assert ledger["profit"].to_numpy() == approx(bid * 50 + (output - bid) * (70 - 0.07 * (output - bid)))


def test_a_plan_spreads_an_imbalance_that_has_a_slope():
    """A daily product cannot follow 8 MW for 4 hours, and a store that cannot pay for itself evens it out."""
    tables = {"wind": prices(1, 0, (0, 4, 8))}

    def worst_mwh(slope):
        plant = {"wind": wind(), "store": store(capacity_mwh=40, charge_mw=8, wear_cost=10)}
        terms = market(spread=0.01, slope=slope) | {"product_minutes": 1440}
        scenario = small(prices(1, 50), tables, assets=plant, market=terms, controller={"spill": False})
        return vppsim.optimum(scenario).ledger["imbalance_mwh"].abs().max()

    assert worst_mwh(0) == approx(8)
    assert worst_mwh(5) < 2  # 2 × 5 × MWh meets the wear at about 1 MWh


def test_the_lean_under_a_slope_is_the_foot_of_the_parabola():
    nothing, edge = np.zeros(1), np.full(1, 4.0)  # imbalance is expected 4 above the price
    exposure = Exposure(nothing, nothing, nothing, nothing, -edge, edge, slope_per_mw=0.5)
    assert exposure.best_offset_mw(np.array([[-1.0], [0], [7]]), np.full(3, 1 / 3)) == approx(
        2 - 4 / (2 * 0.5)
    )


def farm(kind, long, short):
    """The wind is 5 MW, give or take up to 3, and its published forecast is 5."""
    hours, rng = 24 * 70, np.random.default_rng(0)
    series = {
        "wind": 5 + rng.uniform(-3, 3, hours),
        "long": np.resize(long, hours),
        "short": np.resize(short, hours),
    }
    scenario = small(
        prices(70, 50),
        series | {"told": prices(70, 5)},
        history_days=68,
        assets={"wind": wind()},
        market=market(long="long", short="short"),
        forecast={"wind": {"method": "supplied", "series": "told", "correct": False}},
        controller={"kind": kind},
    )
    told = {"series.told": {"kind": "profile", "values": [5]}}
    return vppsim.run(scenario.with_values(told)).ledger["position_mwh"].to_numpy()


def test_stochastic_bids_the_newsvendor_s_quantile():
    assert farm("stochastic", 45, 70).mean() == approx(2 + 6 * 5 / 25, abs=0.3)


def test_a_difference_within_noise_moves_no_bid():
    """By the day, a deficit costs 19.5 more or only 1 more: a little over the surplus's 10 on average."""
    assert farm("stochastic", 40, np.repeat([69.5, 51], 24)) == approx(5)
