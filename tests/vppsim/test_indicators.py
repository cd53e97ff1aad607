import pytest

import vppsim


def solved(assets, price=(50,), end="2024-01-08", minutes=60, **profiles):
    """The best plan for days that each profile divides into equal parts."""
    series = {
        name: values if isinstance(values, dict) else {"kind": "profile", "values": list(values)}
        for name, values in {"price": price, **profiles}.items()
    }
    time = {"start": "2024-01-08", "end": end, "timezone": "Asia/Tokyo", "step_minutes": minutes}
    tables = {"time": time, "series": series, "market": {"price": "price"}, "assets": assets}
    return vppsim.optimum(vppsim.build_scenario(tables))


def renewable(available, cost=0):
    return {"kind": "renewable", "capacity_mw": 100, "available_mw": available, "variable_cost": cost}


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_site_and_a_wind_farm(minutes):
    # Morning: 1 MW of wind, and 1 MW bought. Afternoon: wind is too dear to run, and 1 of 3 MW of PV is sold.
    site = {"kind": "site", "demand_mw": 2, "pv_capacity_mw": 3, "pv_available_mw": "pv"}
    assets = {"farm": site, "wind": renewable("wind", cost=10)}
    run = solved(assets, price=(50, 5), minutes=minutes, pv=(0, 3), wind=(1, 4))
    assert run.summary["indicators"] == pytest.approx(
        {
            "demand_mwh": 48,
            "generation_mwh": 12 + 36,
            "import_mwh": 12,
            "export_mwh": 12,
            "self_consumption_mwh": 36,
            "self_consumption_share": 36 / 48,
            "site_self_consumption_share": 24 / 36,
            "demand_coverage_share": 0.75,
            "wind.demand_coverage_share": 0.75 * 12 / 48,
            "site_pv_demand_coverage_share": 0.75 * 36 / 48,
            "wind.scheduled_share": 12 / 60,
            "mean_sale_price": 5,
            "mean_purchase_price": 50,
            "max_change_share": 2,
            "max_above_mean_share": 1,
            "max_below_mean_share": 1,
        }
    )
    assert "marginal_cost" not in run.ledger


def test_energy_bought_for_a_battery_is_not_the_plants_own():
    battery = {"kind": "storage", "capacity_mwh": 12, "charge_mw": 1, "discharge_mw": 1}
    found = solved({"town": {"kind": "load", "demand_mw": 1}, "battery": battery}, price=(10, 90))
    assert found.summary["indicators"] == pytest.approx(
        {
            "demand_mwh": 24,
            "generation_mwh": 0,
            "import_mwh": 24,
            "export_mwh": 0,
            "self_consumption_mwh": 0,
            "demand_coverage_share": 0,
            "mean_purchase_price": 10,
            "battery.cycles": 1,
        }
    )


def test_nothing_applies_to_a_plant_that_does_nothing():
    assert solved({"wind": renewable(0)}).summary["indicators"] == {}


def test_smoothness_is_judged_by_each_local_day_s_mean():
    # A day's mean is 10 times its factor. At the first midnight 12 becomes 35. The idle day does not count.
    wind = {"kind": "profile", "values": [7, 9, 12, 12], "weekday_factors": [1, 5, 0, 1, 1, 1, 1]}
    found = solved({"wind": renewable("wind")}, end="2024-01-10", wind=wind).summary["indicators"]
    indexes = [found[f"max_{name}_share"] for name in ("change", "above_mean", "below_mean")]
    assert indexes == pytest.approx([(35 - 12) / 50, 0.2, 0.3])


def test_aggregate_cost_and_the_error_of_its_chords():
    def unit(max_mw, a, b):
        return {"kind": "thermal", "max_mw": max_mw, "quadratic_cost": {"a": a, "b": b, "segments": 2}}

    flat = {"kind": "thermal", "max_mw": 10, "cost_curve": [[10, 30]]}
    assets = {"big": unit(20, 0.1, 10), "small": unit(10, 0.4, 20), "flat": flat, "pv": renewable("pv")}
    run = solved(assets | {"town": {"kind": "load", "demand_mw": 7}}, price=(-5, 50), pv=(0, 10))
    columns = run.ledger[["output_mw", "aggregate_a", "aggregate_b", "marginal_cost"]]
    assert columns.iloc[0].tolist() == [0, 0, 0, 0]
    # a = (0.1 · 20² + 0.4 · 10²) / 50² and b = (10 · 20 + 20 · 10 + 30 · 10) / 50.
    assert columns.iloc[-1].tolist() == pytest.approx([50, 0.032, 14, 2 * 0.032 * 50 + 14])
    # Each hour on may be overstated by a · width² / 4, which is 2.5 for either unit.
    hours_on = run.ledger[["big.on", "small.on"]].to_numpy().sum()
    assert hours_on >= 24
    assert run.summary["indicators"]["linearization_error_bound"] == pytest.approx(2.5 * hours_on)
