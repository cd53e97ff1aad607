import pytest
from pytest import approx

import vppsim
from tests.plants import Scripted, gas, prices, small, store, wind


def test_an_export_limit_is_planned_for():
    scenario = small(
        prices(1, 60), {"wind": prices(1, 5)}, assets={"wind": wind(), "gas": gas()}, grid={"export_mw": 8}
    )
    assert vppsim.run(scenario).profit == approx(24 * (5 * 60 + 3 * 10))


def test_unforeseen_wind_is_curtailed_before_other_assets_give_way():
    scenario = small(
        prices(1, 60), {"wind": prices(1, 9)}, assets={"gas": gas(), "wind": wind()}, grid={"export_mw": 8}
    )
    ledger = vppsim.run(scenario, controller=Scripted(gas=3)).ledger
    assert ledger[["wind.power_mw", "gas.power_mw"]].iloc[0].tolist() == [5, 3]


def test_charging_gives_way_to_load_at_an_import_limit():
    assets = {"town": {"kind": "load", "demand_mw": 3}, "store": store()}
    ledger = vppsim.run(
        small(prices(1, 60), assets=assets, grid={"import_mw": 4}), controller=Scripted(store=-5)
    ).ledger
    assert ledger[["town.power_mw", "store.power_mw"]].iloc[0].tolist() == [-3, -1]


def test_smoothness_limits_shape_the_day():
    # With x in the cheap half and 4 in the dear one, the trough x ≥ 0.8 (x + 4) / 2 gives x = 8/3.
    scenario = small(prices(1, 40, (12, 24, 90)), assets={"gas": gas()}, smoothness={"max_below_mean": 0.2})
    assert vppsim.run(scenario).ledger["gas.power_mw"].tolist() == approx([8 / 3] * 12 + [4] * 12)


def test_smoothness_limits_that_cannot_be_met_are_named():
    scenario = small(
        prices(1, 40),
        {"wind": prices(1, 1, (12, 13, 9))},
        assets={"wind": wind()},
        smoothness={"max_change": 0.1},
        controller={"kind": "perfect", "spill": False},
    )
    assert (
        "smoothness.max_change" in vppsim.run(scenario).events.query("event == 'fallback'")["reason"].item()
    )
    with pytest.raises(vppsim.RunError, match=r"smoothness\.max_change at 2024-01-01T12"):
        vppsim.optimum(scenario)


@pytest.mark.parametrize("lookahead_hours", [0, 24])
def test_smoothness_holds_across_midnight(lookahead_hours):
    scenario = small(
        prices(2, 40, (24, 48, 90)),
        assets={"gas": gas(must_run=True)},
        smoothness={"max_change": 0.1},
        controller={"kind": "perfect", "lookahead_hours": lookahead_hours},
    )
    run = vppsim.run(scenario)
    power_mw = run.ledger["gas.power_mw"].to_numpy()
    assert power_mw[24] - power_mw[23] <= 0.1 * power_mw[24:].mean() + 1e-6
    assert (power_mw[0], power_mw[-1]) == approx((2, 4))
    assert run.summary["indicators"]["max_change_share"] == approx(0.1)


def test_a_negative_demand_must_be_declared():
    town = {"kind": "load", "demand_mw": "demand"}
    scenario = small(prices(1, 60), {"demand": prices(1, 1, (12, 14, -5))}, assets={"town": town})
    with pytest.raises(vppsim.InputError, match=r"assets.town: at 2024-01-01T12:00:00Z.*may_export"):
        vppsim.run(scenario)
    run = vppsim.run(scenario.with_values({"assets.town.may_export": True}))
    assert (run.profit, run.summary["energy"]["sold_mwh"]) == approx((60 * (10 - 22), 10))
