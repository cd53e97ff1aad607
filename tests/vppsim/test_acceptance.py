"""Real years. The reference optima come from a separate whole-year model."""

import pytest
from pytest import approx

import vppsim
from tests.audit import audit

# The floors lie just under the shares of the optimum that docs/results.md reports.
YEARS = [("es-2017", 2_082_956, 0.946), ("dk1-2024", 3_277_535, 0.891)]


@pytest.mark.parametrize(("name", "reference", "floor"), YEARS)
def test_a_real_year(real_data, name, reference, floor):
    run = vppsim.run(real_data / f"acceptance/{name}.toml")
    assert run.profit / reference >= floor
    assert (run.summary["solver"]["name"], run.summary["solver"]["fallbacks"]) == ("glpk", 0)


def test_the_optimum_and_perfect_foresight_meet_the_reference(real_data):
    name, reference, _ = YEARS[0]  # benchmarks/acceptance.py has both years
    scenario = vppsim.load_scenario(real_data / f"acceptance/{name}.toml")
    assert vppsim.optimum(scenario).profit == approx(reference, rel=2e-4)
    assert 0.995 <= vppsim.run(scenario, controller="perfect").profit / reference <= 1


def test_a_quarter_hourly_battery_across_the_change_from_hourly_prices(real_data):
    file = str(real_data / "data/dk1_prices_15min_2025_2026.csv")
    battery = {"capacity_mwh": 2, "charge_mw": 1, "discharge_mw": 1, "charge_efficiency": 0.9}
    scenario = vppsim.build_scenario(
        {
            "time": {
                "start": "2025-09-28",
                "end": "2025-10-28",
                "timezone": "Europe/Copenhagen",
                "step_minutes": 15,
            },
            "series": {"price": {"file": file, "column": "price"}},
            "market": {"price": "price", "imbalance": {"spread": 0.2}},
            "assets": {"battery": {"kind": "storage"} | battery},
        }
    )
    run = vppsim.run(scenario)
    assert len(run.ledger) == 31 * 96 + 4
    assert 0.7 < run.profit / vppsim.optimum(scenario).profit < 1
    assert not any(run.summary["warnings"].values())


@pytest.mark.parametrize("plant", ["reserves", "intraday", "portfolio"])
def test_the_german_ledgers_pass_the_audit(real_data, plant):
    days = {"time.start": "2024-10-28", "time.end": "2024-10-29"}
    scenario = vppsim.load_scenario(real_data / f"acceptance/de-2024-{plant}.toml", days)
    tables = {"grid": {}, "contracts": {}} | scenario.to_dict() | {"series": scenario.series()}
    audit(tables, vppsim.run(scenario).ledger)
