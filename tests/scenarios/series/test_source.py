import hashlib
import pickle

import numpy as np
import pandas as pd
import pytest

from scenarios.readers import read_series
from scenarios.series import FileSeries, GivenSeries, read_source
from sim.basics.errors import InputError


@pytest.fixture
def load(tmp_path):
    """Reads quarter-hourly values of 18 and 36 under a header."""

    def load(header, currency="EUR", **keys):
        text = f"time,{header}\n2024-01-15 00:00,\n2024-01-15 00:15,18\n2024-01-15 00:30,36\n"
        (tmp_path / "x.csv").write_text(text, encoding="utf-8")
        spec = FileSeries(file="x.csv", **keys)
        return read_source("x", spec, tmp_path, timezone="Europe/Madrid", currency=currency)

    return load


@pytest.mark.parametrize(
    "header, keys, value, unit",
    [
        ("x", {"scale": 2}, 36, None),
        ("x [kW]", {}, 0.018, "MW"),
        ("x (W)", {"scale": 1000}, 0.018, "MW"),
        ("x [MWh]", {}, 72, "MW"),
        ("x", {"unit": "kWh"}, 0.072, "MW"),
        ("x [MWh]", {"unit": "MW"}, 18, "MW"),
        ("x [MWh]", {"unit": "none"}, 18, None),
        ("x (km/h)", {}, 5, "m/s"),
        ("x (°F)", {}, -70 / 9, "°C"),
        ("x (Wh/m2)", {}, 72, "W/m²"),
        ("x (l/s)", {}, 0.018, "m³/s"),
        ("x (€/kWh)", {}, 18_000, "EUR/MWh"),
        ("x (ct/kWh)", {}, 180, "EUR/MWh"),
        ("x (DKK/MWh)", {"exchange_rate": 0.134}, 2.412, "EUR/MWh"),
        ("x (øre/kWh)", {"currency": "DKK"}, 180, "DKK/MWh"),
        ("x ($/MWh)", {"currency": "AUD"}, 18, "AUD/MWh"),
        ("x (EUR/MWh)", {"currency": "€"}, 18, "€/MWh"),
    ],
)
def test_units_are_converted(load, header, keys, value, unit):
    source = load(header, **keys)
    assert (source.values[1], source.unit) == (pytest.approx(value), unit)


@pytest.mark.parametrize("header", ["x (DKK/MWh)", "x ($/MWh)", "SpotPriceDKK", "x (TL/MWh)"])
def test_another_currency_is_refused_even_with_a_scale(load, header):
    with pytest.raises(InputError, match=r"series\.x: .* x\.csv .* currency is EUR. Set exchange_rate"):
        load(header, scale=0.134)


def test_a_rate_on_the_scenarios_own_currency_is_refused(load):
    with pytest.raises(InputError, match="Remove exchange_rate"):
        load("x (EUR/MWh)", exchange_rate=0.134)


def test_a_scale_that_repeats_the_conversion_is_pointed_out(load):
    assert "on top" in load("x [kW]", scale=0.001).notes[-1]


def test_source_knows_its_start_and_its_file(load, tmp_path):
    source = pickle.loads(pickle.dumps(load("x")))
    assert source.first_s == pd.Timestamp("2024-01-14 23:15Z").timestamp()
    assert source.hashes == {"x.csv": hashlib.sha256((tmp_path / "x.csv").read_bytes()).hexdigest()}
    assert load("x", timezone="utc").first_s == source.first_s + 3600


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"timezone": "Europe/Madird"}, "Did you mean 'Europe/Madrid'"),
        ({"unit": "horses"}, "no unit"),
        ({"encoding": "zip"}, "no text encoding"),
        ({"colum": "x"}, "Did you mean 'column'"),
    ],
)
def test_bad_settings(keys, message):
    with pytest.raises(ValueError, match=message):
        FileSeries(file="x.csv", **keys)


def given(data, **keys):
    return read_source("x", GivenSeries(data=data, **keys), None, timezone="Europe/Madrid", currency="EUR")


def test_a_pandas_series_may_be_aware_or_naive():
    aware = pd.Series(
        [1, 2, 3, 4], pd.date_range("2024-10-27 01:00", periods=4, freq="h", tz="Europe/Madrid")
    )
    sources = [given(data) for data in (aware, aware.tz_localize(None), aware[::-1].tz_convert("UTC"))]
    for source in sources:
        assert (source.starts_s - pd.Timestamp("2024-10-26 23:00Z").timestamp()).tolist() == [
            0,
            3600,
            7200,
            10800,
        ]
        assert source.values.tolist() == [1, 2, 3, 4]
        assert source.hashes == sources[0].hashes != given(aware + 1).hashes


@pytest.mark.parametrize("values, message", [([1, np.inf], "not finite"), ([np.nan, None], "has no values")])
def test_unusable_values(values, message):
    with pytest.raises(InputError, match=message):
        given(pd.Series(values, pd.date_range("2024", periods=2, freq="h")))


def test_a_series_read_in_kw_needs_its_unit_confirmed(load, tmp_path):
    load("x [kW]")
    data = read_series(tmp_path / "x.csv")
    with pytest.raises(InputError, match="read in kW"):
        given(data)
    assert given(data, unit="kW").values[1] == pytest.approx(0.018)
