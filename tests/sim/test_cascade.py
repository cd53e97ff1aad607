import pytest
from pytest import approx

import vppsim
from tests.plants import Scripted, dam, prices, small, store


def river(**plants):
    return {"river": {"kind": "cascade", "plants": plants}}


def test_a_release_at_23_arrives_downstream_the_next_day():
    top = dam(max_volume_m3=36_000, initial_volume_m3=36_000, downstream="low", delay_hours=3)
    scenario = small(
        prices(2, 1, (23, 24, 100), (26, 27, 40)),
        assets=river(top=top, low=dam(efficiency=0.5)),
    )
    run = vppsim.run(scenario)
    assert run.ledger["river.power_mw"].iloc[22:28].tolist() == approx([0, 10, 0, 0, 5, 0])
    assert run.profit == approx(10 * 100 + 5 * 40)


def test_spilled_water_arrives_too_and_a_delay_between_steps_is_split():
    top = dam(inflow_m3s="rain", max_flow_m3s=2, downstream="low", delay_hours=1.25)
    scenario = small(prices(1, 10), {"rain": [8] + [0] * 23}, assets=river(top=top, low=dam()))
    ledger = vppsim.run(scenario).ledger
    assert ledger["river.top.spill_m3s"].iloc[0] == approx(6)
    assert ledger["river.low.flow_m3s"].iloc[:4].tolist() == approx([0, 6, 2, 0])


def test_a_plan_cannot_draw_water_that_is_not_there():
    top = dam(min_volume_m3=3_600, max_volume_m3=36_000, initial_volume_m3=18_000, inflow_m3s=1)
    run = vppsim.run(
        small(prices(1, 10), assets=river(top=top)), controller=Scripted(river={"top.flow_m3s": 4})
    )
    assert run.ledger["river.power_mw"].iloc[:3].tolist() == approx([4, 2, 1])


@pytest.mark.parametrize(("days", "initial", "kept"), [(2, 48, 12), (6, 100, 55.5)])
def test_water_is_kept_past_the_window_s_end(days, initial, kept):
    """Each evening takes 60 MWh at 80 and each day brings 48, so each later day needs 12 from the first.

    The first can leave up to `initial` + 48, which is priced in eight segments, each at its middle.
    Those of 96 have an edge at the 12 needed. Those of 148 have edges at 55.5 and 74, around the 60 needed,
    and water in between is priced as at 64.75, where it is worth only 20. So the last evening lacks 4.5.
    """
    top = dam(max_volume_m3=720_000, initial_volume_m3=initial * 3600, inflow_m3s=2)
    day = [20] * 18 + [80] * 6
    scenario = small(day * days, assets=river(top=top), controller={"kind": "perfect", "lookahead_hours": 0})
    ledger = vppsim.run(scenario).ledger
    # With no value on water, the first day would empty the reservoir at 20.
    assert ledger["river.top.volume_m3"].iloc[23] == approx(kept * 3600)
    assert ledger["river.power_mw"][ledger["price"] == 80].sum() == approx(60 + kept + (days - 1) * 48)
    assert ledger["river.power_mw"].sum() == approx(initial + days * 48)


def test_a_loop_is_named():
    with pytest.raises(vppsim.InputError, match=r"assets.river: the water flows in a loop: . -> . -> ."):
        small(prices(1, 0), assets=river(a=dam(downstream="b"), b=dam(downstream="a")))


@pytest.mark.parametrize("job", [vppsim.run, vppsim.optimum])
def test_a_dry_river_goes_under_its_minimum_only_once_its_reservoir_is_empty(job):
    # Six hours' reserve would earn more in the dear evening, and would keep the lower plant going for longer.
    top = dam(min_flow_m3s=2, inflow_m3s=1, max_volume_m3=1e5, initial_volume_m3=6 * 3600, downstream="low")
    assets = river(top=top, low=dam(min_flow_m3s=1.25)) | {"store": store()}
    run = job(small(prices(1, 10, (20, 24, 100)), assets=assets))
    assert run.ledger["river.power_mw"].tolist() == approx([4] * 6 + [2] * 18, abs=1e-4)
    assert run.profit == approx(6 * 40 + 14 * 20 + 4 * 200 + 10 * 90, abs=0.01)  # the store keeps its plan
    assert run.events.query("event == 'min_flow_missed'")["mwh"].item() == approx(18 * 1.25, abs=1e-3)
    assert (run.summary["warnings"]["fallback"], run.summary["warnings"]["clipped"]) == (0, 0)


def test_an_inflow_short_of_its_forecast_is_no_warning_and_spills_no_stored_water():
    top = dam(inflow_m3s="rain", max_flow_m3s=4, max_volume_m3=36_000, initial_volume_m3=36_000)
    forecast = {"rain": {"method": "perfect", "error": {"bias": 3}}, "price": {"method": "perfect"}}
    run = vppsim.run(
        small(prices(1, 10), {"rain": prices(1, 3)}, assets=river(top=top), forecast=forecast, controller={})
    )
    assert run.ledger["river.power_mw"].tolist() == approx([4] * 10 + [3] * 14)
    assert run.summary["warnings"]["clipped"] == 0


def test_water_is_kept_for_later_minimum_flows():
    # It is short of 1 m³/s for 240 hours, and holds 250 hours' worth.
    top = dam(min_flow_m3s=2, inflow_m3s=1, max_volume_m3=2e6, initial_volume_m3=250 * 3600)
    run = vppsim.run(small(prices(10, 20, (0, 24, 500)), assets=river(top=top)))
    assert run.ledger["river.power_mw"].min() == approx(2)
    assert run.profit == approx((48 + 10) * 500 + 216 * 2 * 20)


def test_a_plant_far_downstream_is_kept_above_its_minimum_flow():
    top = dam(inflow_m3s=3, max_volume_m3=1e6, initial_volume_m3=5e5, downstream="low", delay_hours=60)
    low = dam(min_flow_m3s=1, max_volume_m3=60 * 3600, initial_volume_m3=60 * 3600)
    run = vppsim.run(small(prices(10, 20, (0, 12, 90), (100, 130, 200)), assets=river(top=top, low=low)))
    assert run.ledger["river.low.flow_m3s"].min() == approx(1)
    assert run.summary["solver"]["fallbacks"] == 0


def test_a_reservoir_behind_an_export_limit_is_not_hoarded():
    # 720 + 240 hours of 1 m³/s are just what the limit lets out.
    top = dam(inflow_m3s=3, max_volume_m3=2e6, initial_volume_m3=240 * 3600)
    scenario = small(([30] * 12 + [90] * 12) * 10, assets=river(top=top), grid={"export_mw": 4})
    assert vppsim.run(scenario).profit == approx(240 * 4 * 60, rel=0.03)  # the end value is a rule of thumb
