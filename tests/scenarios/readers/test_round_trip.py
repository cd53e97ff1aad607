"""Random series, written in random dialects, come back exactly; damaged ones are read or refused."""

import csv
import gzip
import io
import json
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest

from scenarios.series import FileSeries, read_source
from sim.basics.errors import InputError
from sim.basics.quantity import PRICE

ZONES = ["Europe/Madrid", "Europe/London", "America/New_York", "Australia/Sydney", "Asia/Kolkata", "UTC"]
# Each holds a clock change of some of these zones, and a day after the 12th.
SPANS = [("03-09", "03-14"), ("03-30", "04-02"), ("10-26", "10-29"), ("10-30", "11-05"), ("04-06", "04-14")]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%y", "%Y/%m/%d", "%d %b %Y", "%b %d, %Y"]
MARKS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u00a0")]


def random_series(rng):
    zone, (first, last), minutes = rng.choice(ZONES), rng.choice(SPANS), rng.choice([60, 60, 30, 15])
    times = pd.date_range(f"2024-{first}", f"2024-{last}", freq=f"{minutes}min", tz=zone, inclusive="left")
    values = [np.nan if rng.random() < 0.03 else round(rng.gauss(0, 3000), 2) for _ in times]
    return pd.Series(values, times), zone, minutes


def time_cells(rng, times, minutes):
    """The headers and cells of the time columns, and whether the rows may be shuffled."""
    dates = times.strftime(rng.choice(DATES))
    clocks = times.strftime(rng.choice(["%H:%M", "%H:%M:%S", "%I:%M %p"]))
    repeats = times.tz_localize(None).has_duplicates
    match rng.choice(["offset", "joined", "split", "numbered", "ending", "interval"]):
        case "offset":
            return ["time"], [[time.isoformat()] for time in times], True
        case "joined":
            return ["time"], [[f"{d} {c}"] for d, c in zip(dates, clocks, strict=True)], not repeats
        case "split":
            return ["date", "time"], [list(pair) for pair in zip(dates, clocks, strict=True)], not repeats
        case "numbered":
            numbers = pd.Series(1, times).groupby(times.date).cumsum()
            cells = [[date, str(number)] for date, number in zip(dates, numbers, strict=True)]
            return ["date", "hour" if minutes == 60 else "period"], cells, not repeats
        case "ending":
            ends = times.hour * 60 + times.minute + minutes
            cells = [[date, f"{end // 60:02}:{end % 60:02}"] for date, end in zip(dates, ends, strict=True)]
            return ["date", "hour"], cells, not repeats
    ends = (times + pd.Timedelta(minutes=minutes)).strftime("%H:%M")
    cells = [[f"{d} {t:%H:%M} - {e}"] for d, t, e in zip(dates, times, ends, strict=True)]
    return ["time"], cells, not repeats


def random_rows(rng, series, minutes):
    names, cells, may_shuffle = time_cells(rng, series.index, minutes)
    decimal, thousands = rng.choice(MARKS)
    marks, gap = str.maketrans({".": decimal, ",": thousands}), rng.choice(["", "-", "n/a", "NaN"])
    rows = [
        [*stamp, "Süd", gap if np.isnan(value) else f"{value:,.2f}".translate(marks)]
        for stamp, value in zip(cells, series, strict=True)
    ]
    if (order := rng.random()) < 0.2:
        rows.reverse()
    elif order < 0.5 and may_shuffle:
        rng.shuffle(rows)
    case, pad = rng.choice([str.lower, str.upper, str.title]), rng.choice(["", "", " "])
    rows = [[case(name) for name in (*names, "site", "price [€/MWh]")], *rows]
    columns = rng.sample(range(len(rows[0])), len(rows[0]))
    rows = [[pad + row[i] + pad for i in columns] for row in rows]
    for _ in range(rng.choice([0, 3])):
        rows.insert(rng.randrange(len(rows)), rng.choice([[], [""] * len(columns)]))
    return rng.choice([[], [["Übersicht 2024"], ["Exported", "2024-12-20"], []]]) + rows


def as_text(rng, rows):
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    end = rng.choice(["\n", "\r\n"])
    csv.writer(text, delimiter=rng.choice(",;\t"), quoting=quoting, lineterminator=end).writerows(rows)
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def as_workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def assert_same(found, series):
    assert found.index.as_unit("s").asi8.tolist() == series.index.as_unit("s").asi8.tolist()
    np.testing.assert_array_equal(found.to_numpy(), series.to_numpy())


@pytest.mark.parametrize("seed", range(150))
def test_text_dialects(read, seed):
    rng = random.Random(seed)
    series, zone, minutes = random_series(rng)
    rows = random_rows(rng, series, minutes)
    data = as_workbook(rows) if seed % 10 == 0 else as_text(rng, rows)
    found = read(gzip.compress(data) if seed % 7 == 0 else data, rng.choice(["price", None]), timezone=zone)
    assert_same(found, series)
    assert found.attrs["unit"] == "EUR/MWh"


def lengthwise(rng, series, minutes):
    """The header and rows of a shape that numbers or labels each day's intervals, and the keys it needs."""
    times, cells = series.index, ["" if np.isnan(value) else f"{value:.2f}" for value in series]
    dates = times.strftime(rng.choice([*DATES, "%d %m %Y", "%Y. %m. %d."]))
    numbers = pd.Series(1, times).groupby(times.date).cumsum().tolist()
    repeated = times.tz_localize(None).duplicated()
    summer = [int(bool(time.dst())) for time in times]
    flag, flags = rng.choice([("DSTFlag", ["NY"[int(again)] for again in repeated]), ("Sommerzeit", summer)])
    shapes = ["periods", "flagged", "zone column", "offset column", "across", "no year"]
    match rng.choice(shapes + ["hour and interval"] * 2 * (minutes < 60)):
        case "periods":
            return ["dag", rng.choice(["SP", "PTE", "Okres", "時刻コード"])], [dates, numbers, cells], {}
        case "hour and interval":
            columns = [dates, times.hour + 1, times.minute // minutes + 1, flags, cells]
            return ["date", "DeliveryHour", "DeliveryInterval", flag], columns, {"shuffle": True}
        case "flagged":
            return (
                ["date", "time", flag],
                [dates, times.strftime("%H:%M"), flags, cells],
                {"shuffle": True},
            )
        case "zone column":
            columns = [dates, times.strftime("%H:%M"), [str(times.tz)] * len(times), cells]
            return ["date", "time", "aikavyöhyke"], columns, {"timezone": "Asia/Tokyo"}
        case "offset column":
            hours = [f"{time.utcoffset().total_seconds() / 3600:g}" for time in times]
            columns = [times.strftime("%Y-%m-%d %H:%M"), hours, cells]
            return ["time", "UTC offset"], columns, {"timezone": "Asia/Tokyo", "shuffle": True}
        case "no year":
            return (
                ["time"],
                [times.strftime(rng.choice(["%m/%d  %H:%M", "%d.%m. %H:%M", "%d %b %H:%M"])), cells],
                {"year": 2024},
            )
    days = pd.DataFrame({"date": dates, "number": numbers, "cell": cells})
    days = days.pivot(index="date", columns="number", values="cell").reindex(dates.unique())
    days = days.reindex(columns=range(1, 25 * 60 // minutes + 1)).astype(object).fillna(rng.choice(["", "0"]))
    prefix = rng.choice(["", "H", "Interval "])
    return ["päivä", *(f"{prefix}{n}" for n in days)], [days.index, *(days[n] for n in days)], {}


# A price's unit, its scenario's currency, and what 1 of it is per MWh.
PRICE_UNITS = [
    ("ct./kWh", "EUR", 10), ("snt/kWh", "EUR", 10), ("öre/kWh", "SEK", 10), ("Rp./kWh", "CHF", 10),
    ("Ft/kWh", "HUF", 1000), ("zł/MWh", "PLN", 1), ("円/kWh", "JPY", 1000), ("US cents per kWh", "USD", 10),
]  # fmt: skip


@pytest.mark.parametrize("seed", range(150))
def test_shapes_zones_and_units(write, tmp_path, seed):
    rng = random.Random(seed)
    series, zone, minutes = random_series(rng)
    series = series.fillna(1.0)
    names, columns, keys = lengthwise(rng, series, minutes)
    unit, currency, factor = rng.choice(PRICE_UNITS)
    rows = [list(row) for row in zip(*columns, strict=True)]
    if keys.pop("shuffle", False):
        rng.shuffle(rows)
    about = {"unit": unit} if len(names) == len(columns) else {}
    names += [f"Hinta ({unit})"] * (not about)
    if "timezone" not in keys:
        about, keys = rng.choice([(about | {"Time zone": zone}, keys), (about, keys | {"timezone": zone})])
    if seed % 5 == 0:
        text = json.dumps(about | {"records": [dict(zip(names, row, strict=True)) for row in rows]})
    else:
        remarks = [[f"# remark {i}"] for i in range(rng.choice([0, 70, 300]))]
        names[0] = rng.choice(["", "# "]) + names[0]
        stream = io.StringIO()
        csv.writer(stream, delimiter=rng.choice(",;\t")).writerows([*remarks, *about.items(), names, *rows])
        text = stream.getvalue()
    spec = FileSeries(file=write(text), **keys)
    source = read_source("x", spec, tmp_path, timezone="UTC", currency=currency, uses=[PRICE])
    assert source.starts_s.tolist() == series.index.as_unit("s").asi8.tolist()
    np.testing.assert_allclose(source.values, series * factor)


@pytest.mark.parametrize("seed", range(10))
def test_typed_files(read, seed):
    series, zone, _ = random_series(random.Random(seed))
    series /= 7
    naive = series.tz_localize(None).rename_axis("time").reset_index(name="value")
    assert_same(read(series.to_frame("value").to_parquet()), series)
    assert_same(read(naive.to_parquet(), timezone=zone), series)
    naive.round({"value": 3}).to_excel(book := io.BytesIO(), index=False)
    assert_same(read(book.getvalue(), timezone=zone), series.round(3))


@pytest.mark.parametrize("seed", range(100))
def test_damage_is_never_a_crash(read, seed):
    rng = random.Random(seed)
    series, zone, minutes = random_series(rng)
    data = bytearray(as_text(rng, random_rows(rng, series[: rng.choice([3, 30, 100])], minutes)))
    for _ in range(rng.choice([1, 3, 20])):
        at = rng.randrange(min(len(data), rng.choice([80, 10_000])) + 1)
        data[at : at + rng.choice([0, 1, 9])] = rng.choices(b'0123456789,;.:-"\n e#\xff', k=rng.randrange(3))
    try:
        found = read(bytes(data), timezone=zone)
    except InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert found.index.is_monotonic_increasing and found.index.is_unique
