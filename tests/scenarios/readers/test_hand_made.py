"""Tables as people type them and spreadsheets save them."""

import io
from datetime import datetime, time, timedelta

import openpyxl
import pandas as pd
import pytest

from scenarios.readers.values.units import unit_in
from sim.basics.errors import InputError

MADRID = "Europe/Madrid"


def hourly(*values, header="time;value", day="2024-01-15"):
    return [header] + [f"{day} {hour:02}:00;{value}" for hour, value in enumerate(values)]


@pytest.mark.parametrize(
    "first, second",
    [
        ("2024-01-15T13:00:00.000Z", "2024-01-15T14:00:00.000Z"),
        ("2024-01-15 08:00-05:00", "2024-01-15 09:00-05:00"),
        ("2024-01-15 18:30:00 +0530", "2024-01-15 19:30:00 +0530"),
        ("2024-01-15 13:00-14:00", "2024-01-15 14:00-15:00"),
        ("2024-01-15 14:00 CET", "2024-01-15 15:00 CET"),
        ("2024-01-15 15:00 UTC+2", "2024-01-15 16:00 UTC+2"),
        ("2024-01-15 12:59:59.997", "2024-01-15 13:59:59.995"),
        ("15/1/24 13:00", "15/1/24 14:00"),
        ("1/15/2024 1:00:00 PM", "1/15/2024 2:00:00 PM"),
        ("15.01.2024 13.00", "15.01.2024 14.00"),
        ("15-Jan-24 13:00", "15-Jan-24 14:00"),
        ("15. Januar 2024, 13:00 Uhr", "15. Januar 2024, 14:00 Uhr"),
        ("15 de enero de 2024 13h", "15 de enero de 2024 14h"),
        ("Mon, 15 Jan 2024 13:00:00 GMT", "Mon, 15 Jan 2024 14:00:00 GMT"),
        ("Monday, January 15th, 2024 1 pm", "Monday, January 15th, 2024 2 pm"),
        ("20240115T130000Z", "20240115T140000Z"),
        ("2024011513", "2024011514"),
        ("202401151300", "202401151400"),
        ("1705323600", "1705327200"),
        ("1705323600000", "1705327200000"),
        ("45306,54167", "45306,58333"),
    ],
)
def test_stamps(read, expect, first, second):
    expect(read(["time;value", f"{first};1", f"{second};2"]), "2024-01-15 13:00", [1, 2])


@pytest.mark.parametrize(
    "texts, values",
    [
        (["1.234", "5,5"], [1234, 5.5]),
        (["1,234", "5.5"], [1234, 5.5]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["1\u00a0234,5", "1'000"], [1234.5, 1000]),
        (["\u22121,5", "(2,5)", "3,5-", "+4"], [-1.5, -2.5, -3.5, 4]),
        (["1,5E+03", "2e-1"], [1500, 0.2]),
        (["12,50 €", "-3,00 €"], [12.5, -3]),
        (["n/a", "NULL", "#DIV/0!", "-", "1"], [None, None, None, None, 1]),
    ],
)
def test_numbers(read, expect, texts, values):
    expect(read(hourly(*texts)), "2024-01-15", values)


def test_another_column_decides_the_decimal_mark(read, expect):
    expect(read(hourly("1.234;0,5", "2.345;1", header="time;a;b"), "a"), "2024-01-15", [1234, 2345])
    commas = ["time,a,b", '2024-01-15 00:00,1.234,"0,5"', "2024-01-15 01:00,12,1"]
    expect(read(commas, "a"), "2024-01-15", [1234, 12])


def test_decimal_mark_that_nothing_decides(read, expect):
    commas = ["time,value", '2024-01-15 00:00,"1,234"', "2024-01-15 01:00,12"]
    for lines in (hourly("1.234", "12"), commas):
        with pytest.raises(InputError, match=r"line 2: '1.234' may have.*decimal"):
            read(lines)
    expect(read(hourly("1.234", "12"), decimal=","), "2024-01-15", [1234, 12])
    expect(read(commas, decimal=","), "2024-01-15", [1.234, 12])


def test_date_order_that_nothing_decides(read, expect):
    lines = hourly(1, 2, day="01/02/2024")
    with pytest.raises(InputError, match=r"line 2: '01/02/2024'.*date_order"):
        read(lines)
    expect(read(lines, date_order="day_first"), "2024-02-01", [1, 2])
    expect(read(lines, date_order="month_first"), "2024-01-02", [1, 2])
    with pytest.raises(InputError, match="date_order"):  # three days, or three months
        read(["date;value", "01/01/2024;1", "01/02/2024;2", "01/03/2024;3"])


@pytest.mark.parametrize(
    "lines, message",
    [
        (hourly("1,5", "2.5"), "line 3: '2.5' is not a number with ','"),
        (hourly(1, "about 2"), "line 3: 'about 2' is not a number"),
        (hourly(1, "inf"), "line 3: 'inf' is not a number"),
        (hourly(1, "1e999"), "line 3: '1e999' is not a number"),
        (hourly("1 kW", "2 MW"), "several units"),
        (hourly(1), "one row"),
        (hourly(), "no rows of data"),
        (hourly(1, 2, day="2024-02-30"), "line 2: '2024-02-30' is not a date"),
        (hourly(1, 2, day="0024-02-03"), "not between 1900 and 2200"),
        ([*hourly(1, 2), "2024-01-15 25:00;3"], "line 4: '25:00' is not a time of day"),
        ([*hourly(1, 2), "2024-01-15 01:00;3"], "line 4: 2024-01-15T01:00:00Z has two values, 2 and 3"),
        ([*hourly(1), "soon;2", "2024-01-15 02:00;3"], "line 3: 'soon' is not a date"),
        ([*hourly(1), ";2", "2024-01-15 02:00;3"], "line 3: the row has values but no date"),
        (hourly("1;ok", '2;"5 inch', "3;ok", header="time;value;note"), "line 3: a quote is never closed"),
        (["time;value", "13/01/2024;1", "01/14/2024;2"], "line 3: .* Write all dates one way"),
        (hourly("1;2", "3;4", header="time;a;b"), r"column \(--column\) to one of 'a', 'b'"),
        (["time;value", *(f"24/01/{day} 13:00;1" for day in (14, 15, 16))], "the year first"),
        (["a;b", "1;2", "3;4"], "no column of dates"),
        (["date;hour;value", "2024-01-15;1;5", "2024-01-15;2;6"], "no hour 0 or 24.*stamps"),
        (
            ["a;b;value", "2024-01-15 00:00;2024-01-15 01:00;1", "2024-01-15 01:00;2024-01-15 02:00;1"],
            "time_column",
        ),
        (['{"records": []}'], "JSON"),
        (["<!DOCTYPE html>"], "web page"),
        ([""], "is empty"),
    ],
)
def test_refusals_name_the_line_and_the_cause(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(lines)


def test_column_names(read, expect):
    lines = hourly("1;2;3;4", "5;6;7;8", header="Time; Wind  Süd [kW] ;price;price;Solar [MW]")
    expect(read(lines, "wind_sud"), "2024-01-15", [1, 5])
    expect(read(lines, "price #2"), "2024-01-15", [3, 7])
    with pytest.raises(InputError, match="'price #1', 'price #2'"):
        read(lines, "price")
    with pytest.raises(InputError, match=r"Did you mean 'Solar \[MW\]'"):
        read(lines, "Sollar [MW]")


def test_all_that_surrounds_the_data(read, expect):
    lines = [
        *("sep=;", "Meter report", "From;2024-01-01", "2024-02-01;exported", ";;", "time;value;note", ";kW;"),
        *(
            "2024-01-15 00:00;1;",
            "",
            "maintenance;see the log;",
            "# 5 rows to come;5",
            "2024-01-15 01:00;2;a",
        ),
        *("2024-01-15 02:00;3", "2024-01-15 03:00;4;", "Subtotal;10", "time;value;note", ";kW;"),
        *("2024-01-15 03:00;4;", "2024-01-15 05:00;6;", "Total;16;", "Checked by hand"),
    ]
    series = read(lines, "value")
    expect(series, "2024-01-15", [1, 2, 3, 4, None, 6])
    assert series.attrs["unit"] == "kW"


def test_pasted_tables_may_order_their_columns_differently(read, expect):
    lines = hourly("1;0", "2;0", "3;0", header="time;a;b")
    lines += ["time;b;a", "2024-01-15 03:00;0;4", "2024-01-15 04:00;0;5"]
    expect(read(lines, "a"), "2024-01-15", [1, 2, 3, 4, 5])


def test_no_header(read, expect):
    expect(read(hourly(1, 2, 3)[1:]), "2024-01-15", [1, 2, 3])


@pytest.mark.parametrize(
    "header, row",
    [
        ("date;hour", lambda h: f"15.01.2024;{h + 1}"),
        ("date;hour", lambda h: f"15.01.2024;{h}"),
        ("date;hour", lambda h: f"20240115;H{h + 1:02}"),
        ("date;hour", lambda h: f"45306;{h:02}:00"),
        ("date;hour", lambda h: f"15.01.2024;{h + 1:02}:00"),
        ("date;hour", lambda h: f"15.01.2024;{(h + 1) % 24:02}:00"),
        ("date;hour", lambda h: f"15.01.2024;{(h + 1) * 100}"),
        ("date;hour", lambda h: f"15.01.2024;{h:02} - {(h + 1) % 24:02}"),
        ("date;hour", lambda h: f"15.01.2024;{h:02}:00-{h + 1:02}:00"),
        ("date;hour", lambda h: f"{'' if h else '15.01.2024'};{h + 1}"),
        ("hour;date", lambda h: f"{h + 1};2024-01-15 00:00:00"),
        ("päivä;kello", lambda h: f"15.1.2024;{h + 1}"),
        ("date;to;from", lambda h: f"15.01.2024;{h + 1:02}:00;{h:02}:00"),
        ("Year;Month;Day;Hour;Minute", lambda h: f"2024;1;15;{h};0"),
        ("Año;Mes;Día;Hora", lambda h: f"2024;1;15;{h + 1}"),
        ("time", lambda h: f"2024-01-15 {h + 1:02}:00"),
        ("interval_end", lambda h: f"{datetime(2024, 1, 15, 1) + timedelta(hours=h)}"),
        ("local;time_utc", lambda h: f"{datetime(2024, 1, 15, 1) + timedelta(hours=h)};2024-01-15 {h:02}:00"),
    ],
)
def test_ways_to_write_the_hours_of_a_day(read, expect, header, row):
    expect(
        read([f"{header};value"] + [f"{row(h)};{h},5" for h in range(24)]),
        "2024-01-15",
        [h + 0.5 for h in range(24)],
    )


@pytest.mark.parametrize(
    "day, first, hours",
    [
        ("2024-03-31", "2024-03-30 23:00", range(1, 24)),
        ("2024-03-31", "2024-03-30 23:00", [1, 2, *range(4, 25)]),
        ("2024-03-31", "2024-03-30 23:00", [1, *range(3, 25)]),
        ("2024-03-31", "2024-03-30 23:00", [0, 1, *range(3, 24)]),
        ("2024-10-27", "2024-10-26 22:00", range(1, 26)),
        ("2024-10-27", "2024-10-26 22:00", range(25)),
        ("2024-10-27", "2024-10-26 22:00", [1, 2, "3A", "3B", *range(4, 25)]),
        ("2024-10-27", "2024-10-26 22:00", [1, 2, 25, *range(3, 25)]),
        ("2024-10-27", "2024-10-26 22:00", [f"{h:02}:00" for h in (1, 2, 3, *range(3, 25))]),
        ("2024-10-27", "2024-10-26 22:00", [f"{h:02}:00" for h in (1, 2, *range(2, 25))]),
        ("2024-10-27", "2024-10-26 22:00", [f"{h:02}:00" for h in range(1, 26)]),
        ("2024-03-31", "2024-03-30 23:00", [f"{h:02}:00" for h in (1, 2, *range(4, 25))]),
        ("2024-03-31", "2024-03-30 23:00", [f"{h:02}:00" for h in (1, *range(3, 25))]),
    ],
)
def test_ways_to_number_a_clock_change(read, expect, day, first, hours):
    lines = ["date;hour;value"] + [f"{day};{hour};{i}" for i, hour in enumerate(hours)]
    expect(read(lines, timezone=MADRID), first, range(len(hours)))


def autumn(*rows):
    return ["time;value"] + [f"2024-10-27 {hour:02}:00;{value}" for hour, value in rows]


def test_repeated_hour_follows_the_direction_of_the_rows(read, expect):
    rows = [(1, 1), (2, 2), (2, 3), (3, 4)]
    expect(read(autumn(*rows), timezone=MADRID), "2024-10-26 23:00", [1, 2, 3, 4])
    expect(read(autumn(*rows[::-1]), timezone=MADRID), "2024-10-26 23:00", [1, 2, 3, 4])
    with pytest.raises(InputError, match=r"autumn repeats.*timezone"):
        read(autumn(*rows))


def test_repeated_hour_in_unsorted_rows(read, expect):
    lines = autumn((2, 3), (3, 4), (1, 1), (2, 2))
    with pytest.raises(InputError, match=r"2024-10-27 02:00 comes twice.*repeated_hour"):
        read(lines, timezone=MADRID)
    expect(read(lines, timezone=MADRID, repeated_hour="winter_first"), "2024-10-26 23:00", [1, 2, 3, 4])


def test_a_file_without_summer_time_is_not_shifted_silently(read, expect):
    with pytest.raises(InputError, match=r"2024-03-31 02:00 does not exist in Europe/Madrid.*timezone"):
        read(hourly(1, 2, 3, 4, day="2024-03-31"), timezone=MADRID)
    expect(read(hourly(1, 2, 3, 4, day="2024-03-31"), timezone="UTC+1"), "2024-03-30 23:00", [1, 2, 3, 4])
    series = read(autumn((1, 1), (2, 2), (3, 3)), timezone=MADRID)
    expect(series, "2024-10-26 23:00", [1, 2, None, 3])
    assert any("once in the file" in note for note in series.attrs["notes"])


def test_a_stack_is_refused_even_if_its_values_agree(read, expect):
    lines = ["time;site;value"] + [f"2024-01-15 0{h}:00;{site};{h}" for site in (7, 8) for h in range(3)]
    with pytest.raises(InputError, match="site is one of '7', '8'"):
        read(lines, "value")
    expect(read(lines, where={"site": 8}), "2024-01-15", [0, 1, 2])


def test_a_change_of_step_is_not_a_gap_and_a_gap_is_not_a_change_of_step(read):
    times = pd.date_range("2024-01-15", periods=30, freq="h").append(
        pd.date_range("2024-01-16 06:00", periods=200, freq="15min")
    )
    kept = times.delete([5, 100, 102, 104, 150, 151, 152])
    series = read(["time,value"] + [f"{time},1" for time in kept])
    assert list(series.index.tz_localize(None)) == list(times)
    assert series.isna().to_numpy().nonzero()[0].tolist() == [5, 100, 102, 104, 150, 151, 152]


@pytest.mark.parametrize(
    "name, encoding",
    [
        ("Preis €", "cp1252"),
        ("Výroba větru", "cp1250"),
        ("Güneş", "cp1254"),
        ("Цена", "cp1251"),
        ("価格", "cp932"),
        ("Süd", "utf-16-be"),
        ("Süd", "utf-32"),
    ],
)
def test_encodings(read, expect, name, encoding):
    data = "\r\n".join(hourly("0;1", "0;2", header=f"time;other;{name}")).encode(encoding)
    series = read(data, name)
    expect(series, "2024-01-15", [1, 2])
    assert series.name == name


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this workbook"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def test_workbook_mixes_numbers_and_text(read, expect):
    hours = [*(time(h) for h in range(1, 24)), timedelta(hours=24)]
    values = [1.234, "2,5", *range(22)]
    rows = [[None, datetime(2024, 1, 15), hour, value] for hour, value in zip(hours, values, strict=True)]
    data = workbook(Data=[["Title"], [], [None, "Date", "Hour", "Value"], *rows])
    expect(read(data), "2024-01-15", [1.234, 2.5, *range(22)])


def test_workbook_with_two_fitting_sheets(read, expect):
    def sheet(value):
        return [
            ["time", "value"],
            [datetime(2024, 1, 15), value],
            [datetime(2024, 1, 15, 0, 59, 59, 996000), value],
        ]

    data = workbook(North=sheet(1), South=sheet(2))
    with pytest.raises(InputError, match=r"sheet.*'North', 'South'"):
        read(data)
    expect(read(data, sheet="south"), "2024-01-15", [2, 2])


@pytest.mark.parametrize(
    "header, unit",
    [
        ("Solar [kW]", "kW"),
        ("power_w", "W"),
        ("PV 10 MW (kWh)", "kWh per interval"),
        ("wind_mw", "MW"),
        ("Energy kWh/15min", "kWh per interval"),
        ("NET MWh", "MWh per interval"),
        ("Site C MWh", "MWh per interval"),
        ("price_eur_mwh", "EUR/MWh"),
        ("Preis in ct/kWh", "ct/kWh"),
        ("Price (DKK pr. MWh)", "DKK/MWh"),
        ("Price ($ / MWh)", "$/MWh"),
        ("Price per kWh", "/kWh"),
        ("Price [MWh]", "/MWh"),
        ("priceSEK", "SEK"),
        ("Price (GEL/MWh)", "GEL/MWh"),
        ("Wind (100 m, km/h)", "km/h"),
        ("flow_m3_s", "m³/s"),
        ("temp (K)", "K"),
        ("Load (K)", None),
        ("wind_w", None),
        ("PV 10 MW", None),
        ("yield (kWh/kWp)", "kWh/kWp per interval"),
        ("Price (DE-LU)", None),
    ],
)
def test_units_in_headers(header, unit):
    assert unit_in(header) == unit


def test_a_raised_digit_does_not_join_the_number_before_it(read):
    with pytest.raises(InputError, match=r"line 3: .* is not a number"):
        read(["time,price", "2024-01-15 00:00,44", "2024-01-15 01:00,45¹"])
    series = read(["time,Energy (10³ kWh)", "2024-01-15 00:00,44", "2024-01-15 01:00,45"])
    assert series.attrs["unit"] == "Energy (10^3 kWh)"  # as written, so that a scenario asks for `unit`
