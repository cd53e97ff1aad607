from datetime import date

import numpy as np
import pandas as pd
import pytest

from vppsim import InputError, build_scenario

TURBINE = {"kind": "wind_cubic", "speed": "x", "rated_mw": 1.8, "turbines": 3}
TURBINE |= {"cut_in_ms": 2.5, "rated_ms": 12, "cut_out_ms": 28}
CURVE = {"kind": "wind_curve", "speed": "x", "curve": [[3, 0.1], [13, 2.1], [25, 2.1]], "turbines": 2}
PANEL = {"kind": "pv_panel", "irradiance": "x", "temperature": 20, "panels": 1000, "nominal_cell_c": 45}
PANEL |= {"open_circuit_v": 20, "short_circuit_a": 5, "max_power_v": 16, "max_power_a": 4.5}
PANEL |= {"voltage_drop_v_per_c": 0.1, "current_rise_a_per_c": 0.01}
RATED = {
    "kind": "pv_rated",
    "irradiance": "x",
    "temperature": 35,
    "rated_mw": 10,
    "coefficient_per_c": -0.005,
}
TARIFF = {"kind": "time_of_use", "values": {"peak": 30, "mid": 10, "low": 2}, "default": "low"}


def scenario(spec, start="2024-01-08", end=None, minutes=60, **others):
    time = {"start": start, "end": end or start, "timezone": "Europe/Madrid", "step_minutes": minutes}
    series = {"price": {"kind": "profile"}, "y": spec, **others}
    return build_scenario({"time": time, "series": series, "market": {"price": "price"}})


def computed(spec, start="2024-01-08", end=None, minutes=60, **others):
    values = scenario(spec, start, end, minutes, **others).series()["y"]
    return values.tz_convert("Europe/Madrid").loc[start:]


def at(spec, x):
    return computed(spec, x={"kind": "profile", "values": [x]}).iloc[0]


@pytest.mark.parametrize(
    ("speed", "mw"), [(0, 0), (2.5, 0), (7.25, 5.4 / 8), (12, 5.4), (27.9, 5.4), (28, 0), (40, 0)]
)
def test_cubic_wind_gives_an_eighth_half_way_and_stops_in_a_storm(speed, mw):
    assert at(TURBINE, speed) == pytest.approx(mw)


@pytest.mark.parametrize(("speed", "mw"), [(2.9, 0), (3, 0.2), (8, 2.2), (25, 4.2), (25.1, 0)])
def test_a_turbine_curve_is_straight_between_its_points_and_zero_outside(speed, mw):
    assert at(CURVE, speed) == pytest.approx(mw)


def test_panel_model():
    # The cell is at 45 °C: 0.8 × 5.2 A, 20 − 4.5 V, and a fill factor of 72 / 100.
    assert at(PANEL, 800) == pytest.approx(1000 * 0.72 * 15.5 * 4.16 / 1e6)
    assert at(PANEL, -3) == 0


def test_rated_pv_loses_output_with_heat():
    assert at(RATED, 500) == pytest.approx(5 * 0.95)
    assert at(RATED | {"nominal_cell_c": 44}, 500) == pytest.approx(5 * 0.875)  # cells at 35 + 15 °C
    assert at(RATED | {"temperature": {"series": "x", "scale": 0.01}}, 500) == pytest.approx(5 * 1.1)


@pytest.mark.parametrize("spec", [TURBINE, CURVE, PANEL, RATED, {"kind": "profile", "series": "x"}])
def test_a_result_is_known_no_sooner_than_its_input_and_keeps_its_gaps(spec):
    measured = pd.Series(8.0, pd.date_range("2024-01-06", "2024-01-09", freq="h", tz="Europe/Madrid"))
    measured["2024-01-07 05:00"] = np.nan
    made = scenario(spec, x=measured)
    assert made.inputs.series["y"].known == "measured"
    assert made.series()["y"].isna().equals(made.series()["x"].isna())
    published = scenario(spec, x={"data": measured, "known": "day_ahead"})
    assert published.inputs.series["y"].known == "day_ahead"


def test_a_profile_multiplies_its_factors():
    spec = {"kind": "profile", "values": [1, 3], "weekday_factors": [1, 1, 2, 5, 1, 1, 1], "scale": 10}
    values = computed(spec | {"month_factors": [1, 0.5] + [0] * 10}, "2024-01-31", "2024-02-01")
    assert values.tolist() == [20] * 12 + [60] * 12 + [25] * 12 + [75] * 12  # a Wednesday and a Thursday


def test_a_profile_is_held_or_averaged_to_the_step():
    quarters = {"kind": "profile", "values": list(range(96))}
    assert computed(quarters).tolist()[:2] == [1.5, 5.5]
    assert computed(quarters, minutes=5).tolist()[:4] == [0, 0, 0, 1]


def test_a_profile_follows_the_clock_changes():
    hours = {"kind": "profile", "values": list(range(24))}
    assert computed(hours, "2024-03-31").tolist() == [0, 1, *range(3, 24)]
    assert computed(hours, "2024-10-27").tolist() == [0, 1, 2, *range(2, 24)]


def test_the_first_matching_rule_wins_and_holidays_are_no_workdays():
    rules = [
        {"period": "peak", "months": [1], "days": ["workday"], "hours": [[10, 13], [18, 21]]},
        {"period": "mid", "days": ["workday", "sat"], "hours": [8, 24]},
    ]
    spec = TARIFF | {"rules": rules, "holidays": ["ES", "01-03", date(2024, 1, 4), "2023-01-05"]}
    values = computed(spec, "2024-01-01", "2024-02-01")
    assert values["2024-01-02"].tolist() == [2] * 8 + [10] * 2 + [30] * 3 + [10] * 5 + [30] * 3 + [10] * 3
    assert values.at_time("11:00").tolist()[:7] == [2, 30, 2, 2, 30, 10, 2]
    assert values["2024-02-01 11:00"] == 10
    assert scenario(spec).inputs.series["y"].known == "always"


def test_hours_and_dates_may_wrap_and_a_split_step_is_averaged():
    spec = TARIFF | {"rules": [{"period": "mid", "dates": ["12-31", "01-01"], "hours": [22, 6.5]}]}
    values = computed(spec, "2023-12-30", "2024-01-02")
    assert values.at_time("23:00").tolist() == [2, 10, 10, 2]
    assert values["2024-01-01"].tolist()[5:8] == [10, 6, 2]
    assert computed(spec, "2024-01-01", minutes=30).tolist()[12:14] == [10, 2]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (TURBINE | {"rated_ms": 2}, "speeds must rise"),
        (TURBINE | {"speed": "xx"}, "no series 'xx'"),
        (CURVE | {"curve": [[5, 1], [4, 2]]}, "4.0 follows 5.0"),
        (PANEL | {"max_power_v": 21}, "must not exceed open_circuit_v"),
        (RATED | {"coefficient_per_c": -0.5}, "coefficient_per_c"),
        ({"kind": "profile", "values": [1] * 23}, "23 values"),
        ({"kind": "profile", "series": "y"}, "computed from each other"),
        (TARIFF | {"rules": [{"period": "peek"}]}, "'peek' has no entry.*peak"),
        (TARIFF | {"rules": [{"period": "mid", "hours": [8, 8]}]}, "must not end where it starts"),
        (TARIFF | {"rules": [{"period": "mid", "dates": ["16-06", "07-31"]}]}, "'16-06' is no month and day"),
        (TARIFF | {"rules": [{"period": "mid", "days": ["holiday"]}]}, "Add holidays"),
        (TARIFF | {"rules": [], "holidays": "XX"}, "unknown country"),
        ({"kind": "synthetic", "quantity": "wind", "weather_effect": 2}, "weather_effect goes with"),
    ],
)
def test_bad_keys_are_named(spec, message):
    with pytest.raises(InputError, match=message):
        computed(spec, x={"kind": "profile"})
