"""Numbered periods, days across columns, long preambles, typical years and JSON."""

import json

import pandas as pd
import pytest

from sim.basics.errors import InputError


@pytest.mark.parametrize(
    "name, count, first", [("SP", 48, 1), ("PTE", 96, 1), ("Jakso", 24, 0), ("x", 288, 1)]
)
def test_periods_are_known_by_their_values(read, expect, name, count, first):
    rows = [f"2025-01-{14 + i // count},{i + 1},{i % count + first},{i}.5" for i in range(2 * count)]
    series = read([f"Date,row,{name},Price", *rows], "Price")
    expect(series, "2025-01-14", [i + 0.5 for i in range(2 * count)], 1440 // count)


def test_following_the_advice_on_part_of_a_day(read, expect):
    lines = ["Date,SP,Price"] + [f"2025-01-14,{n},{n}.5" for n in range(3, 9)]
    with pytest.raises(InputError, match='set period_column = "SP"'):
        read(lines, "Price")
    with pytest.raises(InputError, match="Set period_minutes"):
        read(lines, period_column="SP")
    expect(
        read(lines, period_column="SP", period_minutes=30),
        "2025-01-14 01:00",
        [n + 0.5 for n in range(3, 9)],
        30,
    )


def test_four_rows_an_hour_may_be_quarters_or_sites(read, expect):
    rows = [f"2025-01-14,{i // 4 + 1},{i % 4 + 1},{i}.5" for i in range(96)]
    values = [i + 0.5 for i in range(96)]
    expect(read(["Date,Hour,Interval,Price", *rows]), "2025-01-14", values, 15)
    lines = ["Date,Hour,Nr,Price", *rows]
    with pytest.raises(InputError, match=r'period_column = "Nr".*separate series'):
        read(lines, "Price")
    expect(read(lines, period_column="Nr"), "2025-01-14", values, 15)
    expect(read(lines, where={"Nr": 2}), "2025-01-14", values[1::4])


def test_of_an_hour_and_a_period_the_finer_counts(read, expect):
    rows = [f"2025-01-14,{i // 4 + 1},{i + 1},{i}.5" for i in range(96)]
    expect(read(["Data,Ora,Periodo,PUN", *rows]), "2025-01-14", [i + 0.5 for i in range(96)], 15)


@pytest.mark.parametrize(
    "header, row, key",
    [
        ("date,hour,x", lambda i: f"2025-01-14,{i // 4},{i % 4 * 15}", None),
        ("date,x", lambda i: f"2025-01-14,H{i // 4 + 1}Q{i % 4 + 1}", None),
        ("time,x", lambda i: f"2025-01-14 {i // 4:02}:00,{i % 4 + 1}", "x"),
        ("hour ending,x", lambda i: f"2025-01-14 {i // 4 + 1:02}:00,{i % 4 + 1}", "x"),
        ("day,x", lambda i: f"2025-01-13T23:00:00-01:00,{i + 1}", "x"),
    ],
)
def test_more_ways_to_count_quarters(read, expect, header, row, key):
    lines = [f"{header},price"] + [f"{row(i)},{i}.5" for i in range(96)]
    if key:
        with pytest.raises(InputError, match="period_column"):
            read(lines, "price")
    expect(read(lines, period_column=key), "2025-01-14", [i + 0.5 for i in range(96)], 15)


def test_half_a_day_of_half_hours_is_not_a_day_of_hours(read, expect):
    rows = [f"2025-01-{14 + i // 48},{i % 48 + 1},{i}.5" for i in range(72)]
    expect(read(["Date,SP,Price", *rows]), "2025-01-14", [i + 0.5 for i in range(72)], 30)


@pytest.mark.parametrize("first, count", [(24, 48), (23, 48), (24, 96), (48, 96)])
def test_a_first_day_cut_short_is_not_taken_for_a_day_of_longer_periods(read, expect, first, count):
    rows = [
        f"2025-01-{14 + day},{n + 1},{n}.5" for day, stop in enumerate([first, count]) for n in range(stop)
    ]
    with pytest.raises(InputError, match=f"line 2: the first day has {first} periods.*{1440 // count}"):
        read(["Date,SP,Price", *rows])
    day = [n + 0.5 for n in range(count)]
    series = read(["Date,SP,Price", *rows], period_minutes=1440 // count)
    expect(series, "2025-01-14", day[:first] + [None] * (count - first) + day, 1440 // count)


@pytest.mark.parametrize("name, minutes", [("Half hour", 30), ("Viertelstunde", 15)])
def test_24_periods_that_are_named_as_parts_of_an_hour_are_no_whole_day(read, expect, name, minutes):
    lines = [f"Date,{name},Price"] + [f"2025-01-14,{n + 1},{n}.5" for n in range(24)]
    with pytest.raises(InputError, match=r"no day is complete.*period_minutes"):
        read(lines)
    expect(read(lines, period_minutes=minutes), "2025-01-14", [n + 0.5 for n in range(24)], minutes)


def test_many_columns_are_no_day_if_they_have_no_names_or_the_rows_have_times(read):
    with pytest.raises(InputError, match="no header"):
        read([f"2025-01-{day}" + ",1.5" * 48 for day in (14, 15)])
    header = ",".join(["time", *(f"WTG{n}" for n in range(1, 25))])
    with pytest.raises(InputError, match="several columns"):
        read([header] + [f"2025-01-14 0{hour}:00" + ",1.5" * 24 for hour in range(3)])


@pytest.mark.parametrize("title, unit", [("Spot prices in øre/kWh", "øre/kWh"), ("Size (kW),4", None)])
def test_a_title_may_give_the_unit(read, title, unit):
    assert read([title, "time,NO1", "2025-01-14 00:00,1", "2025-01-14 01:00,2"]).attrs["unit"] == unit


def test_a_stack_is_refused_without_a_suggested_value(read):
    rows = [f"2025-01-14 0{h}:00,{h},True" for h in range(6)] + [
        f"2025-01-14 0{h}:00,99,False" for h in (0, 1)
    ]
    with pytest.raises(InputError, match=r"'False', 'True'.*--where \"current=\.\.\.\""):
        read(["time,price,current", *rows])


def clock(minutes):
    return f"{minutes // 60 % 24}:{minutes % 60:02}"


@pytest.mark.parametrize(
    "minutes, name",
    [
        (60, lambda i: str(i + 1)),
        (60, lambda i: str(i)),
        (60, lambda i: f"HE{i + 1:02}"),
        (60, lambda i: f"{i:02}-{i + 1:02}"),
        (60, lambda i: f"{i + 1}h"),
        (60, lambda i: f"{i % 12 or 12}:00 {'AP'[i // 12]}M"),
        (30, lambda i: clock(30 * i + 30)),
        (30, lambda i: clock(30 * i)),
        (30, lambda i: clock(30 * i + 30).replace(":", "").zfill(4)),
        (30, lambda i: f"kWh_{i + 1}"),
        (15, lambda i: f"{clock(15 * i)} - {clock(15 * i + 15)}"),
    ],
)
def test_a_column_for_each_interval(read, expect, minutes, name):
    count = 1440 // minutes
    lines = [";".join(["Meter", "Päivä", *map(name, range(count)), "Total"])] + [
        ";".join([meter, f"{14 + day}.01.2025", *(str(day * count + i) for i in range(count)), "999"])
        for day in (1, 0)
        for meter in "AB"
    ]
    with pytest.raises(InputError, match="Meter is one of 'A', 'B'"):
        read(lines)
    expect(read(lines, where={"Meter": "B"}), "2025-01-14", range(2 * count), minutes)


def test_the_columns_of_a_day_may_run_backward(read, expect):
    hours = range(23, -1, -1)
    lines = ["Date" + "".join(f",{h:02}:00" for h in hours), "2025-01-14" + "".join(f",{h}" for h in hours)]
    expect(read(lines), "2025-01-14", range(24))


def test_a_day_across_columns_may_be_cut_short_and_have_its_unit_above(read, expect):
    lines = ["Unit;kWh", ";".join(["Date", *(f"Q{n};Status {n}" for n in range(1, 97))])]
    series = read([*lines, "2025-01-14" + ";2;ok" * 48 + ";;" * 48])
    expect(series, "2025-01-14", [2] * 48 + [None] * 48, 15)
    assert series.attrs["unit"] == "kWh per interval"


@pytest.mark.parametrize("cells", [[0, 1, "", *range(2, 23)], [*range(23), ""]])
def test_spring_across_columns_leaves_the_skipped_or_the_last_hour_empty(read, expect, cells):
    lines = [";".join(map(str, row)) for row in (["Date", *range(1, 25)], ["2025-03-30", *cells])]
    expect(read(lines, timezone="Europe/Madrid"), "2025-03-29 23:00", range(23))


def test_a_long_preamble_with_the_header_as_its_last_comment(read, expect):
    lines = [f"# note {i}, of no interest" for i in range(400)]
    lines += ["# 2. GHI. Global irradiation (Wh/m2)", "#", "# Observation period;GHI;DHI"]
    lines += [f"2025-01-14T12:0{m}:00.0/2025-01-14T12:0{m + 1}:00.0;{m}.5;7" for m in range(4)]
    series = read(lines, "GHI")
    expect(series, "2025-01-14 12:00", [0.5, 1.5, 2.5, 3.5], 1)
    assert series.attrs["unit"] == "Wh/m² per interval"


@pytest.mark.parametrize(
    "date",
    ["14 11 2025", "2025 11 14", "2025. 11. 14.", "14.11.2025.", "14 / 11 / 2025", "14. marraskuuta 2025"],
)
def test_more_dates(read, expect, date):
    expect(read(["time,power", f"{date} 00:00,1", f"{date} 00:10,2"]), "2025-11-14", [1, 2], 10)


@pytest.mark.parametrize(
    "header, row",
    [
        ("Date/Time", lambda h: f" 01/01  {h + 1:02}:00:00"),
        ("time", lambda h: f"1 Jan {h:02}:00"),
        ("time", lambda h: f"01-01 {h:02}:00"),
        ("Tag,Stunde", lambda h: f"01.01.,{h + 1}"),
        ("Month,Day,Hour", lambda h: f"1,1,{h}"),
    ],
)
def test_dates_without_a_year_need_one(read, expect, header, row):
    lines = [f"{header},load"] + [f"{row(h)},{h}.5" for h in range(24)]
    with pytest.raises(InputError, match=r"no year\. Set year"):
        read(lines)
    expect(read(lines, year=2025), "2025-01-01", [h + 0.5 for h in range(24)])


def test_the_hours_of_a_year_are_repeated_on_a_list_of_years(read):
    series = read(["hour,load"] + [f"{h + 1},{h}" for h in range(8760)], year=[2023, 2024])
    assert series["2023"].tolist() == list(range(8760))
    assert series["2024-02-29"].isna().all() and series["2024"].dropna().tolist() == list(range(8760))


def test_a_typical_year_of_months_from_different_years(read, expect):
    times = pd.date_range("2024-01-31", "2024-03-01 23:00", freq="h")
    years = {1: 1999, 2: 1988, 3: 2003}
    lines = ['1,"A",WA,-8.0,46.0,-119.0,100', "Date (MM/DD/YYYY),Time (HH:MM),ETR (W/m^2)"]
    lines += [f"{t:%m/%d}/{years[t.month]},{t.hour + 1:02}:00,{t.day}" for t in times]
    with pytest.raises(InputError, match=r"different years\. Set year"):
        read(lines)
    expect(read(lines, year=2025), "2025-01-31 08:00", [t.day for t in times if t.day != 29])


def test_energinet_json(read, expect):
    records = [
        {"HourUTC": f"2024-01-01T0{h}:00:00", "HourDK": f"2024-01-01T0{h + 1}:00:00", "PriceArea": area}
        | {"SpotPriceEUR": price}
        for h, price in ((2, 4.141), (1, float("nan")), (0, 28.141))
        for area in ("DK1", "DK2")
    ]
    text = json.dumps({"total": 6, "dataset": "Elspotprices", "records": records})
    series = read(text, where={"PriceArea": "DK1"}, timezone="Europe/Copenhagen")
    expect(series, "2024-01-01", [28.141, None, 4.141])
    assert series.attrs["unit"] == "EUR/MWh"


def test_energy_charts_json(read, expect):
    seconds = {"unix_seconds": [1704067200, 1704068100]}
    series = read(json.dumps(seconds | {"price": [0.1, -5], "unit": "EUR / MWh", "deprecated": False}))
    expect(series, "2024-01-01", [0.1, -5], 15)
    assert series.attrs["unit"] == "EUR/MWh"
    kinds = [{"name": "Solar", "data": [None, 2]}, {"name": "Wind onshore", "data": [3.5, 4]}]
    expect(
        read(json.dumps(seconds | {"production_types": kinds}), "wind onshore"), "2024-01-01", [3.5, 4], 15
    )


@pytest.mark.parametrize("times", [["2024-01-01T12:00", "2024-01-01T13:00"], [1704103200, 1704106800]])
def test_open_meteo_json(read, expect, times):
    place = {"latitude": 52.5, "longitude": 13.4, "utc_offset_seconds": 7200, "timezone": "Europe/Berlin"}
    place["hourly_units"] = {"time": "iso8601", "wind_speed_10m": "km/h", "shortwave_radiation": "W/m²"}
    place["hourly"] = {"time": times, "wind_speed_10m": [18, 36], "shortwave_radiation": [100, 200]}
    place["daily"] = {"time": ["2024-01-01", "2024-01-02"], "rain_sum": [0, 1]}
    series = read(json.dumps(place), "wind_speed_10m")
    expect(series, "2024-01-01 10:00", [18, 36])
    assert series.attrs["unit"] == "km/h"
    expect(read(json.dumps(place, sort_keys=True), "shortwave_radiation"), "2024-01-01 09:00", [100, 200])
    with pytest.raises(InputError, match=r"sheet.*'0.hourly', '1.hourly'"):
        read(json.dumps([place, place]), "wind_speed_10m")


def test_a_publishers_habit_yields_to_what_the_file_shows(read, expect):
    lines = ["HourUTC,HourDK,PriceArea,SpotPriceEUR"]
    lines += [f"2024-01-01T0{h}:00:00,2024-01-01T0{h + 1}:00:00,DK1,2{h}.140" for h in (0, 1)]
    expect(read(lines), "2024-01-01", [20.14, 21.14])
    with pytest.raises(InputError, match="decimal"):
        read([line.replace(",", ";") for line in lines])
