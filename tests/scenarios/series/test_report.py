import tomllib
from datetime import date

import numpy as np
import pandas as pd
import pytest

from scenarios.series import FileSeries, GivenSeries, SeriesReport, align, describe, read_source
from sim.time.calendar import Calendar
from sim.time.series import Series

CALENDAR = Calendar(date(2024, 1, 2), date(2024, 1, 10))
HOURS = np.arange(240)
SUN = np.maximum(np.cos((HOURS - 12) * np.pi / 12), 0) * (1 + HOURS // 24 % 3)
WIND = 5 + 4 * np.sin(HOURS / 9)


def report(name, values, unit=None, **context):
    spec = GivenSeries(data=pd.Series(values, CALENDAR.times(0, 240)), unit=unit)
    source = read_source(name, spec, None, timezone="UTC", currency="EUR")
    series, _ = align(name, source, spec, CALENDAR, "measured", required=False)
    return describe(name, source, series, CALENDAR, **context)


def test_extent():
    values = np.where(np.isin(HOURS, [0, 7, 8, 239]), np.nan, HOURS)
    expected = SeriesReport("x", "2024-01-01T01:00:00Z", "2024-01-10T22:00:00Z", 60, 2, 1, 238, "MW", [])
    assert report("x", values, "MW") == expected


def test_sound_series_raise_no_warning():
    assert report("solar", SUN, capacity_mw=3).warnings == []
    assert report("wind", WIND, "m/s", forecast_of=Series(WIND + np.sin(HOURS))).warnings == []


@pytest.mark.parametrize(
    "name, values, context, warning",
    [
        ("solar", np.roll(SUN, 11), {}, "peaks at night, at 23:00"),
        ("solar", SUN, {"capacity_mw": 2.9}, "above the capacity of 2.9 MW in 3 of 216 steps, up to 3 MW"),
        ("solar", SUN / 1000, {"capacity_mw": 3}, "under 1%"),
        ("wind", WIND * 1.01, {"forecast_of": Series(WIND)}, "only 1.0% of the mean, too good"),
        ("wind", WIND * 1000, {"forecast_of": Series(WIND)}, "1e+03 times"),
        (
            "wind",
            np.where((HOURS >= 50) & (HOURS < 80), 4.2, WIND),
            {},
            "stays at 4.2 for 30 h from 2024-01-03T02",
        ),
        ("wind_speed", np.where(HOURS == 3, 133, WIND), {}, "impossible: 1 in all, first 133"),
        ("price", np.where(HOURS == 3, -999, WIND), {}, "first -999 at 2024-01-01T03"),
    ],
)
def test_what_looks_wrong(name, values, context, warning):
    (found,) = report(name, values, **context).warnings
    assert warning in found


def test_only_spains_wind_forecast_of_2017_is_too_good(real_data):
    def too_good(file, column, year):
        calendar = Calendar(date(year, 2, 1), date(year, 12, 31), "Europe/Madrid")
        specs = [FileSeries(file=file, column=name) for name in (f"{column}_forecast", column)]
        sources = [read_source("x", s, real_data / "data", timezone="UTC", currency="EUR") for s in specs]
        forecast, actual = (align("x", s, specs[0], calendar, "measured", required=False)[0] for s in sources)
        return "too good" in str(describe("x", sources[0], forecast, calendar, forecast_of=actual).warnings)

    cases = [("es_2015_2018.csv", 2017), ("es_2015_2018.csv", 2018), ("dk1_2023_2024.csv", 2024)]
    found = [
        (year, name)
        for file, year in cases
        for name in ("wind", "solar", "load")
        if too_good(file, name, year)
    ]
    assert found == [(2017, "wind")]


@pytest.mark.parametrize("name, steps", [("dk1-2024", 8784), ("es-2017", 8760)])
def test_the_acceptance_years_load_without_a_warning(real_data, name, steps):
    folder = real_data / "acceptance"
    scenario = tomllib.loads((folder / f"{name}.toml").read_text(encoding="utf-8"))
    calendar = Calendar(**scenario["time"])
    for key, table in scenario["series"].items():
        spec = FileSeries(**table)
        source = read_source(key, spec, folder, timezone=calendar.timezone, currency="EUR")
        series, _ = align(key, source, spec, calendar, spec.known or "measured")
        assert np.isfinite(series.values[calendar.first_step :]).sum() == steps
        assert describe(key, source, series, calendar).warnings == []
