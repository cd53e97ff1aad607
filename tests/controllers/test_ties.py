"""Equally good plans, the unit of money, and the optimum as a bound."""

import numpy as np
import pytest

import vppsim
from tests.invariance import differences
from tests.plants import gas, prices, small, store, wind


@pytest.mark.parametrize(("seed", "feedback"), [(2, True), (3, False)])
def test_order_names_unused_series_and_currency_change_nothing(seed, feedback):
    controller = {"kind": "deterministic", "lookahead_hours": 0, "feedback": feedback}
    assert differences(seed, controller) == []


@pytest.mark.parametrize("solver", ["glpk", "highs"])
@pytest.mark.parametrize("money", [1e-6, 1, 1e6])
def test_a_store_does_the_least_and_does_it_early(solver, money):
    price = money * prices(1, 20, (12, 24, 100))
    run = vppsim.run(small(price, assets={"store": store()}, solver={"name": solver}))
    expected_mw = [-5, -5] + [0] * 10 + [5, 5] + [0] * 10
    assert run.ledger["store.power_mw"].tolist() == pytest.approx(expected_mw)
    assert run.events["objective"].dropna().iloc[0] == pytest.approx(money * 10 * 80, rel=1e-9)


@pytest.mark.parametrize("names", [("a", "b"), ("b", "a")])
def test_the_larger_of_two_equally_dear_units_runs(names):
    units = {"a": gas(min_mw=0), "b": gas(min_mw=0, max_mw=6, cost_curve=[[6, 50]])}
    assets = {name: units[name] for name in names}
    ledger = vppsim.run(small(prices(1, 80), assets=assets, grid={"export_mw": 3})).ledger
    assert ledger["b.power_mw"].tolist() == pytest.approx([3] * 24)


def test_wind_is_not_curtailed_at_a_price_of_zero():
    run = vppsim.run(small(prices(1, 0), {"wind": np.full(24, 4)}, assets={"wind": wind()}))
    assert run.ledger["wind.power_mw"].tolist() == pytest.approx([4] * 24)


@pytest.mark.parametrize("job", [vppsim.optimum, vppsim.run])
@pytest.mark.parametrize(
    ("final_mwh", "left_mwh"),
    [
        (10, 9.9),  # a cycle takes 1% of 10 MWh, and it ends full
        (9.95, 9.9),
        (9.8, 9.8),  # which still fits
    ],
)
def test_a_store_that_fades_below_its_final_level_ends_full(job, final_mwh, left_mwh):
    battery = store(initial_mwh=10, final_mwh=final_mwh, fade_per_cycle=0.01, wear_cost=1)
    run = job(small(prices(1, 20, (0, 2, 100)), assets={"store": battery}))
    assert run.profit == pytest.approx(10 * (100 - 1) - left_mwh * 20, abs=0.01)
    assert not any(run.summary["warnings"].values())


def test_the_optimum_offers_only_the_reserve_that_it_holds():
    """A full store of 2 MWh backs 2 MW for an hour, whatever its power."""
    battery = store(capacity_mwh=2, initial_mwh=2, final_mwh=2)
    up = {"price": "capacity", "gate_closure": "09:00", "direction": "up", "energy_hours": 1}
    scenario = small(
        prices(1, 1000), {"capacity": np.full(24, 10)}, assets={"store": battery}, reserves={"up": up}
    )
    summary = vppsim.optimum(scenario).summary
    assert summary["markets"]["up"]["awarded_mw_h"] == pytest.approx(2 * 24)
    assert not any(summary["warnings"].values())
