import numpy as np
import pandas as pd
import pytest
from pytest import approx

import vppsim
from tests.scenarios.series.test_computed import computed, scenario
from vppsim import InputError

OUTAGES = {"kind": "outages", "failures_per_year": 100, "repair_hours": 20}
SUM = {"kind": "sum", "weights": {"a": 1.0, "b": -0.5}, "offset": 3}
HOURS = pd.date_range("2024-01-01", "2024-01-10", freq="h", tz="UTC")


def flat(value, **keys):
    return {"data": pd.Series(float(value), HOURS), **keys}


def test_outages_have_the_stated_rate_and_length_and_are_independent():
    both = scenario(OUTAGES, "2000-01-01", "2019-12-31", z=OUTAGES).series().loc["2000":]
    begun = (both["y"].diff() < 0).sum()
    # Of 2,000 outages, both means have a standard error near 2%.
    assert begun / 20 == approx(100, rel=0.07)
    assert (both["y"] == 0).sum() / begun == approx(20, rel=0.07)
    assert (both["y"] + both["z"] == 0).mean() == approx((100 * 20 / 8766) ** 2, rel=0.2)


@pytest.mark.parametrize("zone", ["Europe/Madrid", "Asia/Kolkata"])
def test_outages_follow_the_seed_but_not_the_period_or_the_step(zone):
    base = scenario(OUTAGES | {"remaining": 0.4}, "2024-03-01", "2024-04-30").with_values(
        {"time.timezone": zone}
    )
    hourly = base.series()["y"]
    other = {"time.start": "2024-02-10", "time.end": "2024-06-01", "time.step_minutes": 15}
    fine = base.with_values(other).series()["y"].loc[hourly.index[0] :]
    assert set(hourly) == {0.4, 1.0} and hourly.index[0] < pd.Timestamp("2023-10-01", tz="UTC")
    assert np.array_equal(fine.iloc[: 4 * len(hourly)], hourly.repeat(4))
    assert not hourly.equals(base.with_values({"seed": 1}).series()["y"])


def test_a_unit_that_never_fails_is_always_up():
    assert (computed(OUTAGES | {"failures_per_year": 0}) == 1).all()


def test_outages_are_measured_even_as_a_contracts_term():
    deal = {"contracts.deal": {"kind": "bilateral", "power_mw": "y", "price": 1}}
    assert scenario(OUTAGES).with_values(deal).inputs.series["y"].known == "measured"


def test_a_sum_converts_weighs_offsets_and_scales():
    assert list(computed(SUM | {"scale": 2}, a=flat(10), b=flat(4000, unit="kW"))) == [2 * (10 - 2 + 3)] * 24


@pytest.mark.parametrize(
    ("a", "b", "known"),
    [
        ("always", "always", "always"),
        ("day_ahead", "always", "day_ahead"),
        ("day_ahead", {"day_before": "18:00"}, "18:00 the day before"),
        ("measured", "day_ahead", "measured"),
        ("measured", {"delay_hours": 5}, "5 h late"),
    ],
)
def test_a_sum_is_known_with_its_last_part(a, b, known):
    assert str(scenario(SUM, a=flat(1, known=a), b=flat(1, known=b)).inputs.series["y"].known) == known


def test_a_contract_indexed_to_the_price_does_not_reveal_it():
    deal = {"contracts.deal": {"kind": "bilateral", "power_mw": 1, "price": "y"}, "market.price": "a"}
    series = scenario(SUM, a=flat(1), b=flat(1)).with_values(deal).inputs.series
    assert [series[name].known for name in "aby"] == ["auction", "always", "auction"]


@pytest.mark.parametrize("output", ["b", "shaped"])
def test_wind_that_goes_into_the_price_is_not_published_with_it(output):
    wind = {"kind": "renewable", "capacity_mw": 9, "available_mw": output}
    plant = scenario(SUM, a=flat(10), b=flat(4), shaped={"kind": "profile", "series": "b"})
    plant = plant.with_values({"market.price": "y", "assets.wind": wind})
    assert plant.inputs.series[output].known == "measured"
    assert vppsim.run(plant, controller="naive").summary["profit"] == approx(24 * 4 * 11)


def test_a_gap_in_a_part_is_a_gap_in_the_sum():
    holed = flat(4)
    holed["data"].iloc[30] = np.nan
    values = scenario(SUM, a=flat(10), b=holed).series()["y"].loc[HOURS[0] :]
    assert list(values.index[values.isna()]) == [HOURS[30]]
    with pytest.raises(InputError, match=r"series\.b"):
        computed(SUM, "2024-01-02", a=flat(10), b=holed)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (OUTAGES | {"repair_hours": 100}, "do not fit in a year"),
        (OUTAGES | {"repair_hours": 0.5}, "repair_hours"),
        (OUTAGES | {"remaining": 40}, "remaining"),
        (SUM | {"weights": {}}, "weights"),
        (SUM | {"weights": {"prize": 1}}, "Did you mean 'price'"),
        (SUM | {"weights": {"y": 1}}, "computed from each other"),
        (SUM | {"weights": {"price": 1e308}, "offset": 1e308}, "no finite value"),
    ],
)
def test_bad_keys_name_the_cause(spec, message):
    with pytest.raises(InputError, match=message):
        computed(spec)


def test_a_volume_cannot_be_added_to_a_price():
    plant = scenario(SUM, a=flat(1, unit="MW"), b=flat(1)).with_values({"market.price": "y"})
    with pytest.raises(InputError, match="does not give a price"):
        plant.series()
