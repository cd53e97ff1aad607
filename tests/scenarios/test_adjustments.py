"""Whatever a run cuts, averages or rounds in its input, it refuses or reports."""

import numpy as np
import pytest

import vppsim
from tests.plants import MONDAY, dam, gas, hourly, store, wind

WORKS = {"works": {"kind": "load", "demand_mw": "data"}}
RESERVE = {"price": "capacity", "gate_closure": "08:00", "direction": "up"}


def scenario(data, **tables):
    """One day at a flat price. `data` is a series, or the value of a series of 1s from 05:00 to 07:00."""
    if isinstance(data, int | float):
        data = hourly([1] * 5 + [data] * 2 + [1] * 17)
    base = {
        "time": {"start": MONDAY, "end": MONDAY},
        "series": {"price": hourly([50] * 24), "capacity": hourly([5] * 24), "data": data},
        "market": {"price": "price", "imbalance": {"spread": 0.1}},
        "controller": {"kind": "passive"},
    }
    return vppsim.build_scenario(base | tables)


def river(**keys):
    return {"river": {"kind": "cascade", "plants": {"lake": dam(**keys)}}}


def notes(data, **tables):
    return scenario(data, **tables).inputs.notes


@pytest.mark.parametrize(
    ("value", "tables", "key", "limit"),
    [
        (12, {"assets": {"w": wind(available_mw="data")}}, "assets.w.available_mw", "over 10 MW"),
        (-1, {"assets": {"w": wind(available_mw="data")}}, "assets.w.available_mw", "under 0 MW"),
        (1.04, {"assets": {"s": store(availability="data")}}, "assets.s.availability", "over 1"),
        (-2, {"grid": {"export_mw": "data"}}, "grid.export_mw", "under 0 MW"),
        (-0.1, {"assets": river(inflow_m3s="data")}, "assets.river.lake.inflow_m3s", "under 0 m³/s"),
        (
            -3,
            {"assets": {"f": {"kind": "flexible", "max_mw": "data", "value": 60}}},
            "assets.f.max_mw",
            "under 0 MW",
        ),
        (
            1.2,
            {"assets": {"s": store()}, "reserves": {"r": RESERVE | {"activation": "data"}}},
            "reserves.r.activation",
            "over 1",
        ),
    ],
)
def test_a_value_that_is_cut_off_is_noted(value, tables, key, limit):
    (note,) = notes(value, **tables)
    assert note.startswith(f"{key}: 2 of 24 steps are {limit}, as far as {value:g} at 2024-01-01T05:00")
    assert note.endswith(f"Those steps count as {limit.partition(' ')[2]}.")


def test_a_number_that_is_cut_off_is_noted_once_for_all_its_keys():
    (note,) = notes(1, assets={"a": wind(available_mw=11), "b": wind(available_mw=11)})
    assert note.startswith("assets.a.available_mw, assets.b.available_mw: 24 of 24 steps are over 10 MW")


def test_a_negative_inflow_is_refused():
    with pytest.raises(vppsim.InputError, match=r"inflow_m3s is -2 at 2024-01-01T05:00.*environmental_flow"):
        notes(-2, assets=river(inflow_m3s="data"))


def test_run_and_check_report_a_peak_that_the_step_hides():
    meter = hourly([1] * 41 + [3] + [1] * 54, minutes=15)
    market = {"price": "price", "imbalance": {"spread": 0.1}, "purchase": {"peak_charge": 100}}
    coarse = scenario(meter, assets=WORKS, market=market)
    (note,) = vppsim.run(coarse).summary["notes"]
    assert "escape market.purchase.peak_charge. 'data' peaks at 3, and its means at 1.5" in note
    assert "time.step_minutes = 15" in note
    assert vppsim.check(coarse).attrs["notes"] == [note]

    fine = vppsim.run(coarse.with_values({"time.step_minutes": 15, "market.product_minutes": 60}))
    assert fine.summary["notes"] == []
    assert fine.ledger["cash.purchase.peak"].sum() == pytest.approx(-300)


@pytest.mark.parametrize(
    "data",
    [
        {"kind": "profile", "values": [1, 2] * 24},
        {
            "kind": "time_of_use",
            "values": {"low": 1, "high": 2},
            "default": "low",
            "rules": [{"period": "high", "hours": [17, 19.5]}],
        },
        hourly(np.arange(26), "2023-12-31 23:30"),
    ],
)
def test_half_hours_are_noted_however_they_are_given(data):
    (note,) = notes(data, assets=WORKS)
    assert note.startswith("series.data: the values change within a step")
    assert "time.step_minutes = 30" in note


def test_nothing_is_noted_where_nothing_changes():
    assert notes(hourly(np.arange(24).repeat(4), minutes=15), assets=WORKS) == []
    assert notes(hourly(np.arange(96), minutes=15), assets={"gas": gas(min_up_hours=3)}) == []  # not used


def test_a_price_that_changes_within_a_block_is_noted():
    reserves = {"r": RESERVE | {"price": "data", "block_hours": 4}}
    (note,) = notes(9, assets={"s": store()}, reserves=reserves)
    assert "each product clears at its mean. Check reserves.r.block_hours" in note


def test_a_duration_that_is_rounded_is_noted():
    assert notes(1, assets={"gas": gas(min_up_hours=2.5)}) == [
        "assets.gas.min_up_hours: 2.5 h is no whole number of 60-minute steps, and counts as 3 h."
    ]
