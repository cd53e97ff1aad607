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


def test_a_day_with_no_plan_falls_back_and_names_the_conflict():
    scenario = small(
        prices(3, 60),
        {"demand": prices(3, 3, (30, 31, 9))},
        assets={"town": {"kind": "load", "demand_mw": "demand"}, "gas": gas()},
        grid={"import_mw": 4},
        controller={"kind": "perfect", "lookahead_hours": 0},
    )
    run = vppsim.run(scenario)
    (fallback,) = run.events.query("event == 'fallback'").itertuples()
    assert fallback.day == "2024-01-02"
    assert "grid.import_mw" in fallback.reason
    assert "2024-01-02T06:00:00Z" in fallback.reason
    assert run.summary["solver"]["fallbacks"] == 1
    assert run.ledger["town.shed_mw"].sum() == approx(1)
    assert run.ledger["imbalance_mwh"].abs().max() == 0  # not yesterday's bid
    with pytest.raises(vppsim.RunError, match=r"grid\.import_mw"):
        vppsim.optimum(scenario)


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


def test_a_conflict_in_the_look_ahead_spares_the_day_before_and_shedding_has_its_price():
    town = {"kind": "load", "demand_mw": "demand", "shed_cost": 3000}
    scenario = small(
        prices(3, 60), {"demand": prices(3, 3, (30, 31, 9))}, assets={"town": town}, grid={"import_mw": 4}
    )
    run = vppsim.run(scenario)
    assert run.events.query("event == 'fallback'")["day"].tolist() == ["2024-01-02"]
    assert run.summary["cash"]["town.shed"] == approx(-5 * 3000)


def test_a_negative_demand_must_be_declared():
    town = {"kind": "load", "demand_mw": "demand"}
    scenario = small(prices(1, 60), {"demand": prices(1, 1, (12, 14, -5))}, assets={"town": town})
    with pytest.raises(vppsim.InputError, match=r"assets.town: at 2024-01-01T12:00:00Z.*may_export"):
        vppsim.run(scenario)
    run = vppsim.run(scenario.with_values({"assets.town.may_export": True}))
    assert (run.profit, run.summary["energy"]["sold_mwh"]) == approx((60 * (10 - 22), 10))
