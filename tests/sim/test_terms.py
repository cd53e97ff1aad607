"""Final volumes, environmental flows, upkeep and contracts on the export, against hand-worked answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import vppsim
from tests.plants import Scripted, dam, gas, prices, small, store, wind

MWH = 3600  # the m³ that give 1 MWh in a `dam`
DAY_BY_DAY = {"kind": "deterministic", "lookahead_hours": 0}


def river(**plants):
    return {"river": {"kind": "cascade", "plants": plants}}


def lake(**keys):
    return dam(max_volume_m3=200 * MWH, initial_volume_m3=100 * MWH) | keys


def known(scenario):
    return scenario.with_values({f"forecast.{name}.method": "perfect" for name in scenario.settings.series})


def test_a_reservoir_sells_only_what_lies_over_its_final_volume():
    scenario = small(prices(1, 10, (5, 8, 100)), assets=river(lake=lake(final_volume_m3=60 * MWH)))
    for run in (vppsim.optimum(scenario), vppsim.run(scenario)):
        assert run.profit == pytest.approx(30 * 100 + 10 * 10)
        assert run.ledger["river.lake.volume_m3"].iloc[-1] == pytest.approx(60 * MWH)


@pytest.mark.parametrize("end_value", [True, False])
def test_a_final_volume_beyond_the_horizon_is_kept(end_value):
    # Prices fall, so each day would like to sell it all. 100 + 96 of inflow − 150 leaves 46 to sell.
    assets = river(lake=lake(final_volume_m3=150 * MWH, inflow_m3s=1))
    controller = DAY_BY_DAY | {"end_value": end_value}
    run = vppsim.run(known(small(np.repeat([90, 50, 40, 30], 24), assets=assets, controller=controller)))
    assert run.ledger["river.lake.volume_m3"].iloc[-1] == pytest.approx(150 * MWH)
    assert run.ledger["river.power_mw"].sum() == pytest.approx(46)
    assert not run.summary["warnings"]["final_level_missed"]


@pytest.mark.parametrize("kind", ["passive", "rule"])
def test_rules_fill_a_reservoir_to_its_final_volume(kind):
    assets = river(lake=lake(final_volume_m3=130 * MWH, inflow_m3s=2, environmental_flow_m3s=1))
    price = np.tile(prices(1, 10, (8, 20, 50)), 3)
    run = vppsim.run(known(small(price, assets=assets, controller={"kind": kind})))
    assert run.ledger["river.lake.volume_m3"].iloc[-1] == pytest.approx(130 * MWH)
    assert run.ledger["river.power_mw"].sum() == pytest.approx(72 - 30)


def test_a_passive_reservoir_fills_with_what_the_river_below_can_spare():
    top = lake(final_volume_m3=124 * MWH, inflow_m3s=3, downstream="low")
    assets = river(top=top, low=dam(environmental_flow_m3s=1))
    run = vppsim.run(small(prices(1, 50), assets=assets, controller={"kind": "passive"}))
    assert_allclose(run.ledger["river.top.flow_m3s"], [1] * 12 + [3] * 12, atol=1e-6)


def test_a_final_volume_out_of_reach_is_reported():
    run = vppsim.run(small(prices(1, 50), assets=river(lake=lake(final_volume_m3=130 * MWH, inflow_m3s=1))))
    assert run.profit == pytest.approx(0, abs=1e-3)
    assert run.events.query("event == 'final_level_missed'")["mwh"].tolist() == pytest.approx([6])


def test_an_environmental_flow_bypasses_its_own_turbines_and_reaches_the_next():
    top = lake(environmental_flow_m3s="licence", downstream="low")
    scenario = small(prices(2, 50), {"licence": np.repeat([1, 2], 24)}, assets=river(top=top, low=dam()))
    for run in (vppsim.optimum(scenario), vppsim.run(scenario)):
        assert_allclose(run.ledger["river.top.environmental_flow_m3s"], np.repeat([1, 2], 24), atol=1e-6)
        assert run.profit == pytest.approx(50 * ((100 - 72) + 100))


def test_water_is_kept_for_a_later_seasons_environmental_flow():
    assets = river(lake=lake(environmental_flow_m3s="licence"))
    licence = {"licence": np.repeat([0, 0, 0, 3], 24)}
    scenario = small(np.repeat([90, 50, 40, 30], 24), licence, assets=assets, controller=DAY_BY_DAY)
    run = vppsim.run(scenario.with_values({"forecast.price.method": "perfect"}))
    assert not run.summary["warnings"]["min_flow_missed"]
    assert run.ledger["river.power_mw"].sum() == pytest.approx(100 - 72)


def test_a_dry_river_serves_the_environmental_flow_first_and_reports_the_rest():
    plant = lake(initial_volume_m3=12 * MWH, inflow_m3s=1, environmental_flow_m3s=2, min_flow_m3s=1)
    run = vppsim.run(small(prices(1, 50), assets=river(lake=plant)))
    # 3 go out and 1 comes in, so the 12 last six hours. Then 1 bypasses, and 2 are missed.
    assert_allclose(run.ledger["river.lake.flow_m3s"], [1] * 6 + [0] * 18, atol=1e-5)
    assert_allclose(run.ledger["river.lake.spill_m3s"], [2] * 6 + [1] * 18, atol=1e-5)
    assert run.events.query("event == 'min_flow_missed'")["mwh"].tolist() == pytest.approx([36])
    assert run.ledger["imbalance_mwh"].abs().max() < 1e-5


@pytest.mark.parametrize("kind", ["perfect", "rule", "deterministic"])
def test_upkeep_is_added_to_the_fuel_and_not_multiplied_by_its_price(kind):
    unit = gas(cost_curve=[[4, 2]], fuel_price=20, variable_cost=7)  # 47 for each MWh
    price = prices(1, 45, (10, 14, 60))
    run = vppsim.run(known(small(price, assets={"gas": unit}, controller={"kind": kind})))
    assert run.ledger["cash.gas.operating"].sum() == pytest.approx(-16 * 7)
    assert run.profit == pytest.approx(16 * (60 - 47))


def feed_in(**keys):
    return {"feed_in": {"kind": "as_produced", "paid_on": "export", "price": 80} | keys}


@pytest.mark.parametrize(
    ("terms", "export_price", "delivered_mwh"),
    [({}, 80, 36), ({"share": 0.5}, 65, 18), ({"settlement": "difference"}, 80, 0)],
)
def test_a_contract_on_the_export_pays_for_what_the_site_leaves(terms, export_price, delivered_mwh):
    assets = {"wind": wind(), "works": {"kind": "load", "demand_mw": 2}}
    scenario = small(
        prices(1, 50), {"wind": np.repeat([5, 1], 12)}, assets=assets, contracts=feed_in(**terms)
    )
    for run in (vppsim.optimum(scenario), vppsim.run(scenario)):
        assert run.ledger["feed_in.delivered_mwh"].sum() == pytest.approx(delivered_mwh)
        assert run.profit == pytest.approx(36 * export_price - 12 * 50)


def test_the_buyer_of_the_export_bears_its_forecast_error():
    scenario = small(prices(1, 50), {"wind": np.arange(24) % 5}, assets={"wind": wind()}, contracts=feed_in())
    run = vppsim.run(scenario, controller=Scripted())
    assert_allclose(run.ledger["imbalance_mwh"], 0, atol=1e-9)
    assert run.profit == pytest.approx(80 * 46)


@pytest.mark.parametrize("kind", ["perfect", "deterministic"])
def test_a_store_serves_the_site_rather_than_export_at_a_poor_tariff(kind):
    assets = {"wind": wind(), "works": {"kind": "load", "demand_mw": 2}, "store": store()}
    tables = {"assets": assets, "contracts": feed_in(price=10), "controller": {"kind": kind}}
    run = vppsim.run(known(small(prices(1, 50), {"wind": np.repeat([5, 1], 12)}, **tables)))
    assert run.profit == pytest.approx((36 - 10) * 10 - (12 - 10) * 50)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"assets": river(lake=lake(final_volume_m3=201 * MWH))}, "final_volume_m3 must lie between"),
        ({"assets": river(lake=lake(environmental_flow_m3s=-1))}, "must not be negative"),
        ({"assets": {"gas": gas()}, "contracts": feed_in(asset="gas")}, "Remove asset"),
        ({"contracts": feed_in(paid_on="output")}, "asset is missing"),
        ({"contracts": feed_in() | {"other": feed_in(share=0.1)["feed_in"]}}, "add up to more than 1"),
    ],
)
def test_terms_that_cannot_hold_are_refused(tables, message):
    with pytest.raises(vppsim.InputError, match=message):
        small(prices(1, 50), **tables)
