"""How a few days stand for a year, and several years for a lifetime. Every plant is worked out by hand."""

from datetime import date

import pytest
from pytest import approx

import vppsim
from sim.basics.errors import InputError
from vppsim.report.study import study_page

STORE = {"kind": "storage", "capacity_mwh": 1, "charge_mw": 1, "discharge_mw": 1}
TECHNOLOGY = {"capacity": 1, "unit_cost": 100_000, "scale": ["assets.new.*_mw*"]}
ALL_YEAR = {"all": {"typical_days": ["2025-01-15"], "days": 365}}
EVENING_PEAK = {"kind": "profile", "values": [1] * 18 + [3] + [1] * 5}
PEAKY = {
    "series.load": EVENING_PEAK,
    "assets.works": {"kind": "load", "demand_mw": "load"},
    "market.purchase.peak_charge": 9000,
}
# Nothing until noon, and then 100 in January and 300 in February.
SPREAD = {"series.price": {"kind": "profile", "values": [0, 100], "month_factors": [1, 3] + [1] * 10}}
TWO_YEARS = {"calm": {}, "wild": {"time": {"start": "2025-02-03", "end": "2025-02-03"}}}


def sized(values):
    scenario = vppsim.build_scenario(
        {
            "time": {"start": "2025-01-15", "end": "2025-01-15"},
            "series": {"price": {"kind": "profile", "values": [100]}},
            "market": {"price": "price", "imbalance": {"spread": 0.5}},
            "controller": {"kind": "perfect", "end_value": False},
            "assets": {"new": STORE},
            "sizing": {"technologies": {"new": TECHNOLOGY}, "lifetime_years": 2, "discount_rate": 0},
        }
    )
    return vppsim.size(scenario.with_values(values), jobs=1)


def said(table):
    return " ".join(table.attrs["study"]["conclusion"])


@pytest.mark.parametrize(
    "days",
    [
        {"sizing.seasons": ALL_YEAR},
        {"sizing.seasons": ALL_YEAR, "sizing.margin_days": 1},
        {"time.start": "2025-01-30", "time.end": "2025-02-01"},
    ],
)
def test_a_peak_charge_counts_once_a_month(days):
    # The store takes 1 MW off a peak of 3 MW. The works use 26 MWh a day.
    row = sized(PEAKY | days).iloc[0]
    assert row["added_profit"] == approx(12 * 9000)
    assert row["profit"] == approx(-365 * 2600 - 12 * 2 * 9000)


def test_days_of_one_month_share_its_peak_and_seasons_have_their_months():
    # Winter's peak is a Wednesday's 3 MW, not its mean with a Sunday's 0. Summer's is 6 MW.
    load = EVENING_PEAK | {"weekday_factors": [1] * 6 + [0], "month_factors": [1] * 3 + [2] * 9}
    seasons = {
        "winter": {"months": [1, 2, 3], "typical_days": ["2025-01-15", "2025-01-19"]},
        "summer": {"months": list(range(4, 13)), "typical_days": ["2025-07-16"]},
    }
    values = {"series.load": load, "series.price.values": [0], "controller.kind": "passive"}
    assert sized(PEAKY | values | {"sizing.seasons": seasons})["profit"].item() == approx(-9000 * (9 + 54))


@pytest.mark.parametrize(("cost", "added"), [(200, 12 * 9000 - 365 * 100), (600, 0)])
def test_a_typical_day_shaves_only_if_it_pays_on_every_day_of_the_month(cost, added):
    # An hour a day at 500 above the price costs 15,500 a month, to save 9,000.
    engine = {"kind": "thermal", "max_mw": 1, "cost_curve": [[1, cost]]}
    table = sized(PEAKY | {"assets.new": engine, "sizing.seasons": ALL_YEAR})
    assert table["added_profit"].item() == approx(added, abs=1)


def test_the_first_charge_of_a_store_is_not_sold_every_day():
    assert sized({"assets.new.initial_mwh": 1})["added_profit"].item() == approx(0, abs=1)


def test_a_stock_that_runs_down_is_named():
    table = sized({"assets.new.initial_mwh": 1, "assets.new.final_mwh": 0.5})
    assert "leave new.level_mwh lower than they found it, by up to 182.5 times its size" in said(table)


# The day that counts is a Wednesday, whose prices are twice those of the margins.
MARGINS = {"sizing.seasons": ALL_YEAR, "sizing.margin_days": 1, "controller.lookahead_hours": 48}
DEAR_WEDNESDAY = {"series.price.weekday_factors": [1, 1, 2, 1, 1, 1, 1]}


def test_a_typical_day_has_only_its_share_of_a_years_cycles():
    table = sized(SPREAD | MARGINS | DEAR_WEDNESDAY | {"assets.new.cycles_per_year": 73})
    assert table["added_profit"].item() == approx(73 * 200)


def test_a_typical_day_takes_its_share_of_a_weeks_energy():
    pump = {"kind": "flexible", "max_mw": 5, "energy_mwh": 14, "per": "week"}
    values = {"assets.pump": pump, "assets.new.capacity_mwh": 0}
    assert sized(MARGINS | DEAR_WEDNESDAY | values)["profit"].item() == approx(-365 * 2 * 200)


def test_a_typical_day_pays_its_own_part_of_a_monthly_balance():
    # It buys at 200 to deliver at 50, so it delivers the least, 12 MWh, and pays 10 for each of the other 12.
    contract = {"kind": "bilateral", "power_mw": 1, "price": 50, "tolerance": 0.5, "deviation_penalty": 10}
    values = {"contracts.deal": contract | {"balance_period": "month"}, "assets.new.capacity_mwh": 0}
    assert sized(MARGINS | DEAR_WEDNESDAY | values)["profit"].item() == approx(-365 * (12 * 150 + 120))


def test_a_variant_has_its_own_dates_and_terms():
    short = {"sizing": {"lifetime_years": 1, "technologies": {"new": {"unit_cost": 500}}}}
    table = sized(SPREAD | {"sizing.variants": TWO_YEARS | {"short": short}})
    assert list(table["npv"]) == approx([73_000 - 100_000, 219_000 - 100_000, 36_500 - 500])
    assert "Under calm its NPV is negative" in said(table)


def test_data_years_give_each_npv_and_their_spread():
    table = sized(SPREAD | {"sizing.data_years": TWO_YEARS})
    columns = ["calm.npv", "wild.npv", "npv", "npv_min", "npv_max", "npv_std", "added_profit"]
    assert list(table.loc[0, columns]) == approx(
        [-27_000, 119_000, 46_000, -27_000, 119_000, 73_000 * 2**0.5, 73_000]
    )
    assert "from -27,000 (calm) to 119,000 EUR (wild)" in said(table) and "negative in 1 of" in said(table)
    section = next(one for one in study_page(table.attrs["study"]).sections if one.title == "Data years")
    assert section.blocks[-1].rows == [["as written", "46,000", "103,238", "−27,000", "119,000"]]


def test_a_list_of_data_years_means_calendar_years(toy):
    sizing = {"technologies": {"new": TECHNOLOGY}, "data_years": [2024]}
    assert toy.with_values({"sizing": sizing}).settings.sizing.data_years == {
        "2024": {"time.start": date(2024, 1, 1), "time.end": date(2024, 12, 31)}
    }


def test_a_data_year_may_have_its_own_typical_days():
    years = {"calm": {}, "wild": {"sizing.seasons.all.typical_days": ["2025-02-12"]}}
    table = sized(SPREAD | {"sizing.seasons": ALL_YEAR, "sizing.data_years": years})
    assert list(table.loc[0, ["calm.added_profit", "wild.added_profit"]]) == approx([36_500, 109_500])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"sizing.seasons": ALL_YEAR, "sizing.variants": TWO_YEARS}, "variants.wild sets other dates"),
        ({"sizing.seasons": ALL_YEAR, "sizing.data_years": [2024]}, "data_years.2024 sets other dates"),
        ({"sizing.variants": TWO_YEARS, "sizing.data_years": [2024]}, "both set time.start"),
        ({"sizing.mixes.a.set": {"time.end": "2025-01-20"}}, "mixes.a.set cannot set time.end"),
        ({"sizing.seasons.a.set": {"sizing.margin_days": 1}}, "seasons.a.set cannot set sizing"),
        ({"sizing.variants.a": {"sizing.rank_by": "npv"}}, "cannot set sizing.rank_by"),
        ({"sizing.data_years.a": {"sizing.discount_rate": 0.1}}, "cannot set sizing.discount_rate"),
        ({"sizing.data_years": [2024, 2024]}, "listed twice"),
        ({"sizing.data_years": ["wet"]}, "no calendar year"),
    ],
)
def test_a_key_that_could_have_no_effect_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        sized(values)


def test_the_conclusion_says_what_the_figures_leave_out():
    values = {"assets.new.fade_per_year": 0.02, "sizing.lifetime_years": 3, "sizing.discount_rate": 0.2}
    conclusion = said(sized(SPREAD | values))
    assert "a year is scaled up from 1 day" in conclusion
    assert "the capacity of new fades" in conclusion
    assert "is below the discount rate of 20%, so its NPV is negative" in conclusion
