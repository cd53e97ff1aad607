import pandas as pd
import pytest
from pytest import approx

import vppsim
from sim.basics.errors import InputError

WIND = {"capacity": 5, "unit_cost": 1e6, "scale": ["assets.wind.*_mw"]}
BATTERY = {"capacity": 4, "unit": "MWh", "unit_cost": 1e4, "scale": ["assets.battery.*_mw*"]}
SEASONS = {
    "cold": {"months": [1], "typical_days": ["2024-01-29", "2024-01-30"], "days": 150},
    "mild": {"months": [2], "typical_days": ["2024-02-02"], "days": 200},
}
LOADED = {
    "assets.town": {"kind": "load", "demand_mw": 1.0},
    "sizing.load": ["assets.town.demand_mw"],
    "sizing.seasons": SEASONS,
    "sizing.years": [{"year": 2, "growth": [0, 0.1], "load_growth": {"cold": 0.2, "mild": 0.0}}],
}


@pytest.fixture
def sized(toy):
    def run(values):
        base = {"sizing.technologies": {"wind": WIND, "battery": BATTERY}}
        return vppsim.size(toy.with_values(base | values), jobs=1)

    return run


def test_mixes_are_ranked_by_a_years_profit_over_investment(sized):
    table = sized(
        {"sizing.mixes": {"windy": {"capacity": {"wind": 10}}, "stored": {"capacity": {"battery": 8}}}}
    )
    assert list(table["mix"]) == ["stored", "windy"] and list(table["rank"]) == [1, 2]
    expected = [365 * (1440 + 312) / 5_080_000, 365 * (2880 + 156) / 10_040_000]
    assert list(table["rate_of_return"]) == approx(expected)


def test_growth_compounds_and_typical_days_are_weighted(sized):
    row = sized(LOADED).set_index("growth").loc[0.1]
    assert (row["wind.capacity"], row["investment"]) == approx((5 * 1.21, 5_040_000 * 1.21))
    assert row["profit"] == approx(350 * 1596 * 1.21 - 720 * (150 * 1.44 + 200))


def test_the_whole_period_takes_each_seasons_load(sized):
    row = sized(LOADED | {"sizing.evaluation": "period"}).set_index("growth").loc[0.0]
    assert row["profit"] == approx(365 * (1596 - 720 * (3 * 1.44 + 3) / 6))


def test_margin_days_let_a_typical_day_start_with_a_full_store(sized, write_data):
    write_data(morning=50, evening=10)
    values = {"sizing.seasons": SEASONS, "controller.lookahead_hours": 24}
    assert sized(values)["profit"].item() == approx(350 * 1440)
    assert sized(values | {"sizing.margin_days": 1})["profit"].item() == approx(350 * 1596)


def test_each_variant_is_ranked_by_itself(sized):
    variants = {"free": {}, "tight": {"grid": {"export_mw": 1}, "assets.battery.wear_cost": 99}}
    table = sized({"sizing.variants": variants})
    assert list(table["rank"]) == [1, 1]
    assert list(table["profit"]) == approx([365 * 1596, 365 * 720])


def test_a_thermal_unit_scales_and_may_vanish(sized):
    # 1 MW at 30 earns 12 × 20 a day.
    gas = {"capacity": 1, "unit_cost": 0, "scale": ["assets.gas.max_mw", "assets.gas.cost_curve.*.0"]}
    table = sized(
        {
            "assets.gas": {"kind": "thermal", "max_mw": 1, "cost_curve": [[1, 30]]},
            "sizing.technologies.gas": gas,
            "sizing.mixes": {"none": {"capacity": {"gas": 0}}, "triple": {"capacity": {"gas": 3}}},
        }
    )
    assert list(table["profit"] / 365) == approx([1596 + 720, 1596])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"sizing": None}, r"no \[sizing\] table"),
        ({"sizing.technologies.wind.scale": ["assets.wnd.capacity_mw"]}, "Did you mean 'wind'"),
        ({"sizing.technologies.wind.scale": ["assets.wind"]}, "cannot be scaled"),
        ({"sizing.mixes.a.capacity.wnd": 1}, "no technology 'wnd'"),
        ({"sizing.mixes.a.capacity": {"wind": 0, "battery": 0}}, "costs nothing"),
        ({"sizing.years": [{"year": 1, "load_growth": 0.1}]}, "needs the keys that grow"),
        (
            LOADED | {"sizing.evaluation": "period", "sizing.seasons.mild.months": [3]},
            "month 2 is in no season",
        ),
        (LOADED | {"sizing.seasons.mild.typical_days": ["2025-01-01"]}, "series.price"),
    ],
)
def test_bad_sizing_names_the_cause(sized, values, message):
    with pytest.raises(InputError, match=message):
        sized(values)


def test_the_command_writes_the_ranking(command):
    wind = 'sizing.technologies.wind={capacity=5,unit_cost=1e6,scale=["assets.wind.*_mw"]}'
    status, said = command("size", "--set", wind, "--out", "out")
    assert status == 0 and "11.65%" in said
    assert pd.read_csv("out/results.csv")["rate_of_return"].item() == approx(365 * 1596 / 5e6)
