"""A series' use decides its dimension, and no part of a unit is dropped."""

import subprocess
import sys

import pytest

import vppsim
from scenarios.series import FileSeries, read_source
from sim.basics.errors import InputError
from sim.basics.quantity import POWER, PRICE, Measure

RESERVE, PEAK, SHARE = Measure("price", "money/MW/h"), Measure("price", "money/MW"), Measure("volume")


@pytest.fixture
def two(tmp_path):
    """What a quarter-hour's 2 becomes."""

    def two(header, use, currency="EUR", cells="", **keys):
        text = f"time;{header}\n2024-01-15 00:00;2{cells}\n2024-01-15 00:15;2{cells}\n"
        (tmp_path / "x.csv").write_text(text, encoding="utf-8")
        spec = FileSeries(file="x.csv", **keys)
        return read_source("x", spec, tmp_path, timezone="UTC", currency=currency, uses=[use]).values[0]

    return two


@pytest.mark.parametrize(
    "header, currency, value",
    [
        ("Preis (ct./kWh)", "EUR", 20),
        ("Hinta (snt/kWh)", "EUR", 20),
        ("Preis pro kWh in Cent", "EUR", 20),
        ("Precio c€/kWh", "EUR", 20),
        ("Price (EUR cents per kWh incl. VAT)", "EUR", 20),
        ("Price per kWh (EUR)", "EUR", 2000),
        ("Spot (MWh)", "EUR", 2),
        ("rate_p_kwh", "GBP", 20),
        ("Cena (gr/kWh)", "PLN", 20),
        ("Tarif (Rp./kWh)", "CHF", 20),
        ("Harga (Rp/kWh)", "IDR", 2000),
        ("Ár (Ft/kWh)", "HUF", 2000),
        ("Цена (руб./МВт·ч)", "RUB", 2),  # noqa: RUF001
        ("Price (₩/kWh)", "KRW", 2000),
        ("PriceDKKkWh", "DKK", 2000),
    ],
)
def test_prices(two, header, currency, value):
    assert two(header, PRICE, currency) == pytest.approx(value)


@pytest.mark.parametrize(
    "header, use, value",
    [
        ("x [(EUR/MW)/h]", RESERVE, 2),
        ("x (EUR/MWh)", RESERVE, 2),
        ("x (EUR/MW/15min)", RESERVE, 8),
        ("x (EUR/MW-day)", RESERVE, 2 / 24),
        ("x (€/kW)", PEAK, 2000),
        ("x (€/kW/month)", PEAK, 2000),
        ("called (%)", SHARE, 0.02),
        ("実績(万kW)", POWER, 20),
        ("Leistung / kW", POWER, 0.002),
        ("Price area load (kWh)", POWER, 0.008),
        ("pv (kWh/kWp)", POWER, 8),
    ],
)
def test_other_uses(two, header, use, value):
    assert two(header, use) == pytest.approx(value)


def test_a_unit_may_be_spread_over_columns(two):
    assert two("Price;Currency;Unit", PRICE, cells=";EUR;kWh") == 2000
    assert two("Arvo;Yksikkö", PRICE, cells=";snt/kWh") == 20
    assert two("Price per kWh", PRICE, cells=" ct") == 20


@pytest.mark.parametrize(
    "header, use",
    [
        ("Hinta (xyz/kWh)", PRICE),
        ("price_xyz_kwh", PRICE),
        ("Spot (kWh)", PRICE),
        ("Price (mills/kWh)", PRICE),
        ("Price (1000 EUR/MWh)", PRICE),
        ("Price (kEUR/MWh)", PRICE),
        ("Price (EUR/100kWh)", PRICE),
        ("Price (ct)", PRICE),
        ("Price (EUR/t)", PRICE),
        ("Load (MW)", PRICE),
        ("x (EUR/MW)", RESERVE),
        ("x (EUR/kW/a)", PEAK),
        ("x (EUR/MWh)", POWER),
        ("Load (1000 kWh)", POWER),
        ("Load (kVA)", POWER),
        ("Wind (m/s)", POWER),
        ("called (MW)", SHARE),
    ],
)
def test_what_is_not_wholly_understood_or_does_not_suit_is_refused(two, header, use):
    with pytest.raises(InputError, match="set unit"):
        two(header, use)
    assert two(header, use, unit="none", scale=3) == 6


def test_an_exchange_rate_is_for_the_whole_currency(two):
    with pytest.raises(InputError, match="that one DKK or NOK or SEK is worth"):
        two("Pris (øre/kWh)", PRICE)
    assert two("Pris (øre/kWh)", PRICE, exchange_rate=0.1) == pytest.approx(2)
    with pytest.raises(InputError, match="may be CHF or IDR"):
        two("x (Rp/kWh)", PRICE, exchange_rate=1.05)


def test_a_scenario_passes_each_use_on_to_its_published_forecast(tmp_path):
    rows = [f"2025-01-14 {hour:02}:00,{2 if hour < 12 else 10},5" for hour in range(24)]
    (tmp_path / "x.csv").write_text("\n".join(["time,Hinta (snt/kWh),Ennuste (kWh)", *rows]))
    (tmp_path / "plant.toml").write_text("""
        time = { start = 2025-01-14, end = 2025-01-14, timezone = "UTC", step_minutes = 60 }
        series.price = { file = "x.csv", column = "Hinta" }
        series.published = { file = "x.csv", column = "Ennuste", known = "day_ahead" }
        market.price = "price"
        controller.kind = "perfect"
        assets.battery = { kind = "storage", capacity_mwh = 1, charge_mw = 1, discharge_mw = 1 }
    """)
    assert vppsim.run(vppsim.load_scenario(tmp_path / "plant.toml")).profit == pytest.approx(80)
    supplied = {"forecast.price": {"method": "supplied", "series": "published"}}
    with pytest.raises(InputError, match=r"series\.published: .* set unit"):
        vppsim.run(vppsim.load_scenario(tmp_path / "plant.toml", supplied))


def test_a_plain_file_does_not_load_the_currency_tables(tmp_path):
    (tmp_path / "x.csv").write_text(
        "time,price (EUR/MWh),pv,day\n2024-01-15 00:00,1,2,a\n2024-01-15 01:00,1,2,a\n"
    )
    code = "import sys, vppsim; vppsim.read_series('x.csv', 'price'); print('babel' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "False\n"
