import pandas as pd
import pytest
from pytest import approx

import vppsim
from sim.basics.errors import InputError

WIND = {"capacity": 5, "unit_cost": 1e6, "scale": ["assets.wind.*_mw"]}
BATTERY = {"capacity": 4, "unit": "MWh", "unit_cost": 1e4, "scale": ["assets.battery.*_mw*"]}
ENERGY = BATTERY | {"scale": ["assets.battery.capacity_mwh"]}
SEASONS = {
    "cold": {"months": [1], "typical_days": ["2024-01-29", "2024-01-30"], "days": 150},
    "mild": {"months": [2], "typical_days": ["2024-02-02"], "days": 200},
}
RESERVE = {"price": "fee", "gate_closure": "09:00", "direction": "up", "assets": ["battery"]}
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
        ({"sizing.discount_rate": 0.07}, "need lifetime_years"),
        ({"sizing.discount_rate": 7, "sizing.lifetime_years": 9}, "discount_rate"),
        ({"sizing.rank_by": "npv", "sizing.lifetime_years": 9}, "needs a discount_rate"),
        (
            {"assets.battery.initial_mwh": 3, "sizing.technologies.battery": ENERGY | {"existing": 2}},
            "cannot be run at its existing capacities.*initial_mwh",
        ),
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
    assert status == 0 and "10.51%" in said and "105,120" in said
    assert pd.read_csv("out/results.csv")["rate_of_return"].item() == approx(365 * 1440 / 5e6)


def mixes(technology, **capacities):
    return {"sizing.mixes": {name: {"capacity": {technology: one}} for name, one in capacities.items()}}


def test_a_battery_is_not_credited_with_the_winds_profit(sized):
    # At 4 MW for 12 hours, each MWh up to 48 adds 39 a day. Power costs 100,000 in both plans.
    power = {"capacity": 4, "unit_cost": 25_000, "scale": ["assets.battery.*_mw"]}
    values = {"sizing.technologies": {"power": power, "energy": ENERGY}} | mixes("energy", short=4, long=16)
    table = sized(values)
    assert list(table["mix"]) == ["long", "short"]
    assert list(table["added_profit"]) == approx([365 * 624, 365 * 156])
    assert list(table["rate_of_return"]) == approx([365 * 624 / 260_000, 365 * 156 / 140_000])
    assert list(table["profit_per_mw"]) == approx([365 * 156, 365 * 39])
    whole = sized(values | {"sizing.measure": "whole", "sizing.technologies.energy.existing": 2})
    assert list(whole["rate_of_return"]) == approx([365 * 1596 / 140_000, 365 * 2064 / 260_000])


def test_an_extension_pays_for_and_is_credited_with_the_new_part_only(sized):
    # Each MW of wind earns 288 a day.
    wind = WIND | {"existing": 5, "fixed_cost": 5_120}
    values = {"sizing.technologies": {"wind": wind}, "sizing.lifetime_years": 20, "sizing.discount_rate": 0}
    table = sized(values | mixes("wind", less=4, same=5, more=7)).set_index("mix")
    assert list(table.index) == ["more", "same", "less"]
    assert list(table["investment"]) == [2e6, 0, 0]
    assert list(table["npv"]) == approx([20 * 200_000 - 2e6, 0, -20 * 100_000])
    figures = ["rate_of_return", "payback_years", "profit_per_mw"]
    assert list(table.loc["more", figures]) == approx([0.1, 10, 365 * 288])
    assert table.loc[["same", "less"], [*figures, "irr"]].isna().all(axis=None)


def test_npv_prefers_the_larger_plan_and_the_rates_the_smaller(sized):
    # The grid takes 5 MW, so 25 MW of wind earn 3,600 a day, and 5 MW earn 1,440.
    values = {"sizing.technologies": {"wind": WIND | {"unit_cost": 1e4}}, "assets.battery": None}
    values |= {"grid.export_mw": 5, "sizing.lifetime_years": 1, "sizing.discount_rate": 0.1}
    values |= mixes("wind", small=5, large=25)
    assert list(sized(values | {"sizing.rank_by": "irr"})["mix"]) == ["small", "large"]
    table = sized(values | {"sizing.rank_by": "npv"})
    assert list(table["npv"]) == approx([365 * 3600 / 1.1 - 250_000, 365 * 1440 / 1.1 - 50_000])


def test_doing_nothing_beats_a_loss_and_a_free_gain_beats_all(sized):
    values = {"sizing.technologies": {"battery": BATTERY | {"fixed_cost": 20_000}}}
    values |= mixes("battery", build=4, wait=0)
    values["sizing.mixes"]["free"] = {"capacity": {"battery": 0}, "set": {"assets.wind.available_mw": 3.0}}
    table = sized(values)
    assert list(table["mix"]) == ["free", "wait", "build"]
    assert "it costs nothing and adds 262,800 EUR a year" in table.attrs["study"]["conclusion"][0]


def test_the_baseline_has_the_plans_load_and_variant(sized):
    variants = {"free": {}, "worn": {"assets.battery.wear_cost": 20}}
    table = sized(LOADED | {"sizing.technologies": {"wind": WIND}, "sizing.variants": variants})
    assert list(table.sort_values("growth")["added_profit"]) == approx(
        [350 * 1440] * 2 + [350 * 1440 * 1.21] * 2
    )


def test_an_asset_that_a_mix_adds_is_not_in_the_baseline(sized):
    gas = {"kind": "thermal", "max_mw": 1, "cost_curve": [[1, 30]]}
    values = {
        "sizing.technologies": {"gas": {"capacity": 1, "unit_cost": 1e6, "scale": ["assets.gas.max_mw"]}},
        "sizing.mixes.gas.set": {"assets.gas": gas},
        "sizing.variants.dear": {"assets.gas.cost_curve": [[1, 40]]},
    }
    assert sized(values)["added_profit"].item() == approx(365 * 12 * 10)


def test_a_reserve_goes_with_its_only_provider(sized):
    values = {"sizing.technologies": {"energy": ENERGY}, "assets.battery.initial_mwh": 2}
    values |= {"series.fee": {"kind": "profile"}, "reserves.up": RESERVE}
    row = sized(values).iloc[0]
    assert row["profit"] - row["added_profit"] == approx(365 * 1440)


def test_a_baseline_that_breaks_its_limits_is_named(sized):
    table = sized({"assets.town": {"kind": "load", "demand_mw": 1.0}, "grid.import_mw": 0})
    assert (
        "without the investment the plant does not keep its limits" in table.attrs["study"]["conclusion"][1]
    )


def test_a_plant_that_cannot_exist_without_the_investment_is_credited_in_full(sized):
    positive = {"capacity": 1, "unit": "share", "unit_cost": 1e6, "scale": ["series.wind.exchange_rate"]}
    table = sized({"sizing.technologies": {"it": positive}, "series.wind.exchange_rate": 1.0})
    assert table["added_profit"].item() == approx(365 * 1596)
    assert "cannot be run without the investment" in table.attrs["study"]["conclusion"][1]
