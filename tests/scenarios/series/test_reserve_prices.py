"""regelleistung.net's workbooks, as prices per MW and hour."""

from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from scenarios.series import FileSeries, read_source
from sim.basics.errors import InputError

BLOCKS = [f"{hour:02}_{hour + 4:02}" for hour in range(0, 24, 4)]
FCR, AFRR = "GERMANY_SETTLEMENTCAPACITY_PRICE", "GERMANY_MARGINAL_CAPACITY_PRICE"


def save(path, header, rows):
    book = openpyxl.Workbook()
    book.active.append(["DATE_FROM", "DATE_TO", *header])
    for day, *cells in rows:
        book.active.append([datetime.fromisoformat(day)] * 2 + cells)
    book.save(path)


def load(folder, file, column, **where):
    spec = FileSeries(file=file, column=column, where=where)
    return read_source("x", spec, folder, timezone="UTC", currency="EUR")


@pytest.mark.parametrize(
    "day, first, hours", [("2024-03-31", "2024-03-30 23:00Z", 3), ("2024-10-27", "2024-10-26 22:00Z", 5)]
)
@pytest.mark.parametrize("country", ["GERMANY", "DE"])
def test_fcr_is_divided_by_the_hours_of_its_block(tmp_path, day, first, hours, country):
    prices = {"00_04": 60, "04_08": 10, "08_12": "-", "16_20": 50.4, "20_24": 8}
    rows = [(day, "FCR", 1, f"NEGPOS_{block}", price) for block, price in prices.items()]
    header = ["PRODUCT_TYPE", "TENDER_NUMBER", "PRODUCTNAME", f"{country}_SETTLEMENTCAPACITY_PRICE_[EUR/MW]"]
    save(tmp_path / "fcr.xlsx", header, [*rows, (day, "FCR", 2, "NEGPOS_04_08", 400)])
    source = load(tmp_path, "fcr.xlsx", FCR)
    blocks = source.with_gaps()
    assert (source.first_s, source.unit) == (pd.Timestamp(first).timestamp(), "EUR/MW/h")
    assert (blocks.lengths_s / 3600).tolist() == [hours, 4, 4, 4, 4, 4]
    np.testing.assert_allclose(blocks.values, [60 / hours, 2.5, np.nan, np.nan, 12.6, 2])
    assert load(tmp_path, "fcr.xlsx", FCR, TENDER_NUMBER=2).values.tolist() == [100]


def test_afrr_is_hourly_already_and_needs_a_direction(tmp_path):
    rows = [
        ("2024-10-27", "aFRR", f"{direction}_{block}", base + i)
        for direction, base in (("POS", 10), ("NEG", 20))
        for i, block in enumerate(BLOCKS)
    ]
    save(tmp_path / "afrr.xlsx", ["TYPE_OF_RESERVES", "PRODUCT", f"{AFRR}_[(EUR/MW)/h]"], rows)
    assert load(tmp_path, "afrr.xlsx", AFRR, PRODUCT="NEG").values.tolist() == [20, 21, 22, 23, 24, 25]
    with pytest.raises(InputError, match=r"PRODUCT is one of 'NEG', 'POS'.*POS is upward"):
        load(tmp_path, "afrr.xlsx", AFRR)


def test_the_real_workbooks_agree_with_another_copy_of_the_prices(real_data):
    other = pd.read_csv(real_data / "data/de_2023_2024.csv", index_col="time", parse_dates=True)
    folder = real_data / "formats/regelleistung"
    for product, name in (("POS", "afrr_up"), ("NEG", "afrr_down")):
        source = load(folder, "*aFRR_2024*", AFRR, PRODUCT=product)
        expected = other[name][pd.Timestamp("2023-12-31 23:00Z") :][:8784]
        np.testing.assert_allclose(np.repeat(source.values, source.lengths_s // 3600), expected)
    source = load(folder, "*FCR_2023*", FCR)
    assert source.first_s == pd.Timestamp("2023-10-23 22:00Z").timestamp()
    np.testing.assert_allclose(source.values * 4, [52.95, 54, 47.44, 64.08, 53, 46.8])
