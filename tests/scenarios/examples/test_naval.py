"""The irrigation system of Naval, Sánchez and Yusta, against the paper's tables."""

import numpy as np
import pytest

import vppsim
from vppsim import load_scenario

HYDRO = [f"H{number}" for number in range(1, 7)]
SITES = [f"PS{number}" for number in range(1, 28)]


def total(ledger, names, key):
    return ledger[[f"{name}.{key}" for name in names]].sum(axis=1)


@pytest.fixture(scope="module")
def spain(real_data):
    """As docs/examples/naval.md sets it."""
    file = real_data.absolute() / "data/es_2015_2018.csv"
    columns = {"wind": ("wind", 0.00222055), "hydro": ("hydro", 1.60164e-4)}
    columns |= {"pv": ("solar", 1.36371e-4), "demand": ("load", 3.95568e-6), "price": ("price", 1)}
    return load_scenario(
        "naval",
        {
            f"series.{name}": {"file": file, "column": column, "scale": scale, "fill": "linear"}
            for name, (column, scale) in columns.items()
        },
    )


def test_the_bundled_inputs_have_the_papers_totals():
    scenario = load_scenario("naval")
    year, assets = scenario.series().iloc[-8760:], scenario.to_dict()["assets"]
    pv_mw = sum(assets[site]["pv_capacity_mw"] for site in SITES)
    demand_mw = year["demand"] * sum(assets[site]["demand_mw"]["scale"] for site in SITES)
    assert pv_mw == pytest.approx(15.5, abs=0.05)
    available_mwh = [year["wind"].sum(), 14.7 * year["hydro"].sum(), pv_mw * year["pv"].clip(0, 1).sum()]
    assert available_mwh == pytest.approx([104_703, 48_934, 27_645], rel=1e-3)
    by_period = demand_mw.groupby(year["access"]).sum().sort_index(ascending=False)
    assert by_period.tolist() == pytest.approx([1124, 2432, 405, 1334, 1676, 32_032], rel=1e-3)


@pytest.mark.parametrize("charged", ["all", "exported"])
def test_upkeep_is_on_all_pv_or_on_what_leaves_each_site(charged):
    values = {"time.start": "2017-07-03", "time.end": "2017-07-03"}
    values |= {f"assets.{site}.pv_cost_on": charged for site in SITES}
    ledger = vppsim.run(load_scenario("naval", values)).ledger
    pv, demand = (ledger[[f"{site}.{key}" for site in SITES]].to_numpy() for key in ("pv_mw", "demand_mw"))
    exported_mwh = (pv - demand).clip(0).sum()
    assert 0 < exported_mwh < 0.9 * pv.sum()
    upkeep = -ledger.filter(like="cash.PS").to_numpy().sum()
    assert upkeep == pytest.approx(7.40 * (pv.sum() if charged == "all" else exported_mwh))


def test_the_real_year(spain):
    run = vppsim.run(spain)
    found, ledger = run.summary["indicators"], run.ledger
    hydro = total(ledger, HYDRO, "power_mw").sum() / total(ledger, HYDRO, "available_mw").sum()
    assert found["wind.scheduled_share"] == pytest.approx(0.9898, abs=0.015)
    assert hydro == pytest.approx(0.9953, abs=0.015)
    assert found["mean_sale_price"] == pytest.approx(47.67, rel=0.03)
    assert found["demand_mwh"] == pytest.approx(39_003, rel=1e-3)
    assert -ledger.filter(regex=r"\.operating$").to_numpy().sum() == pytest.approx(2_702_004, rel=0.02)
    # Equations 14 and 15, in an hour of period P1.
    hour = ledger.loc["2017-01-10T10:00Z"]
    assert hour["sale_price"] == pytest.approx(hour["price"] * 0.93 - 0.5)
    assert hour["purchase_price"] == pytest.approx((hour["price"] + 6.14) * 1.06 * 1.15 + 1 + 26.7)


def test_higher_prices_bring_more_output_and_profit(spain):
    stormy = spain.with_values({"time.start": "2017-02-01", "time.end": "2017-02-07"})
    runs = [vppsim.run(stormy.with_values({"series.price.scale": scale})) for scale in (0.6, 1, 1.2)]
    for key in ("generation_mwh", "export_mwh", "wind.scheduled_share"):
        low, middle, high = (run.summary["indicators"][key] for run in runs)
        assert low < middle <= high
    assert (np.diff([run.profit for run in runs]) > 0).all()


def test_less_wind_in_summer_means_more_imports():
    july = load_scenario("naval", {"time.start": "2017-07-03", "time.end": "2017-07-09"})
    calmer = {"kind": "profile", "series": "wind", "month_factors": [1.2] * 4 + [0.7] * 5 + [1.2] * 3}
    changed = july.with_values({"series.calmer": calmer, "assets.wind.available_mw": "calmer"})
    before, after = (vppsim.run(one).summary["indicators"] for one in (july, changed))
    assert after["import_mwh"] > before["import_mwh"]
    assert after["demand_coverage_share"] < before["demand_coverage_share"]
