"""Reports of runs and studies: what they say, and what a browser makes of them."""

import base64
import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from typer.testing import CliRunner

import vppsim
from vppsim.cli import app
from vppsim.report import run_report
from vppsim.report.figures import PALETTE
from vppsim.report.groups import group_parts
from vppsim.report.page import render
from vppsim.report.run import run_page
from vppsim.report.run_data import RunData
from vppsim.report.study import study_page
from vppsim.report.wording import money, number
from vppsim.report.worst_days import profit_parts
from vppsim.result import Run

SCRIPT = "</script><img src=x onerror=hit()>"
MARKUP = '<a href="x">%{y}</a> &lt; {{7*7}}'
LONG = "W" * 150


def make_run(days=3, start="2024-01-01", step_minutes=60, columns=None, events=(), **summary):
    """A run from given columns, each a number or a function of the step. By default it has no plant."""
    first, zone = pd.Timestamp(start), "Europe/Berlin"
    last = first + pd.Timedelta(days=days - 1)
    ends = (first.tz_localize(zone), (last + pd.Timedelta(days=1)).tz_localize(zone))
    times = pd.date_range(*ends, freq=f"{step_minutes}min", inclusive="left").tz_convert("UTC")
    given = {"price": 50, "price_forecast": 50, "position_mwh": 0, "imbalance_mwh": 0, "cash.imbalance": 0}
    steps = np.arange(len(times))
    values = {key: one(steps) if callable(one) else one for key, one in (given | (columns or {})).items()}
    ledger = pd.DataFrame(values, times, dtype=float).copy()
    cash = {name[5:]: ledger[name].sum() for name in ledger if name.startswith("cash.")}
    ledger["profit"] = ledger[[f"cash.{name}" for name in cash]].sum(axis=1)
    energy = dict.fromkeys(["sold_mwh", "bought_mwh", "surplus_mwh", "deficit_mwh"], 0.0)
    energy["assets"] = {name: {"produced_mwh": 1, "consumed_mwh": 0} for name in summary.get("assets", {})}
    energy["contracts"] = {n: {"delivered_mwh": 1, "deviation_mwh": 0} for n in summary.get("contracts", {})}
    time = {"start": start, "end": str(last.date()), "timezone": zone, "step_minutes": step_minutes}
    defaults = {"name": "plant", "controller": "rule", "currency": "EUR", "seed": 0, "time": time}
    defaults |= {"profit": sum(cash.values()), "cash": cash, "energy": energy, "solver": {"solves": 0}}
    defaults |= {
        "assets": {},
        "contracts": {},
        "forecasts": {},
        "versions": {},
        "notes": [],
        "sees_future": [],
    }
    return Run(defaults | summary, ledger, [json.dumps(event | {"level": "warning"}) for event in events])


def large_run(days, step_minutes):
    kinds = ["renewable", "storage", "thermal", "cascade", "load", "site", "own.py:Pump", "own.py:Kiln"]
    assets = {f"unit {i}": kinds[i % 8] for i in range(35)}
    contracts = {f"deal {i}": "bilateral" for i in range(5)}
    columns = {f"{name}.power_mw": np.sin for name in assets} | {"imbalance_mwh": np.cos}
    columns |= {f"{name}.balance_mwh": np.sin for name in contracts}
    columns |= {"unit 1.level_mwh": np.cos, "unit 3.top.volume_m3": 2000, "cash.unit 2.fuel": np.sin}
    columns |= {f"s{i}.{side}": np.sin for i in range(6) for side in ("actual", "forecast")}
    scores = {f"s{i}": {"mae": 1, "rmse": 1, "bias": 0, "rmae": None} for i in range(6)}
    return make_run(
        days, "2024-01-01", step_minutes, columns, assets=assets, contracts=contracts, forecasts=scores
    )


def estimate(value, low=None, high=None):
    return {"value": value, "low": low, "high": high}


def make_study(first="stochastic", second="rule", **changes):
    """Made-up figures that fill every section at once."""
    ranking = [
        {"name": name, "profit": 5000 + gap["value"], "difference": gap, "within_noise": noise}
        | {"sees_future": name == "perfect", "measures": {"share": share, "starts": 12.0}}
        for name, gap, noise, share in [
            ("perfect", estimate(0, 0, 0), None, 0.995),
            (first, estimate(-100, -250, 30), True, 0.9),
            (second, estimate(-2000), None, None),
        ]
    ]
    points = [
        {"label": f"{x}", "x": x, "profit": estimate(y, y - 9, y + 20)} for x, y in [(0, 900), (2, 700)]
    ]
    curve = {"key": first, "held": second, "series": first, "x_label": f"MAE of {first}, MW", "unit": "MW"}
    curve |= {"reference": "0", "points": points, "value_per_mae": estimate(100, 80, 130)}
    plan = {"year": 2020, "variant": first, "growth": "9%", "load_growth": "9%", "capacity": {"pv": 3.0}}
    plan |= {"investment": 1e6, "profit": 81_200}
    parts = [{"label": "price error", "amount": 400}, {"label": "interaction", "amount": -50}]
    return {
        "format": 1,
        "kind": "compare",
        "title": first,
        "description": "",
        "currency": "EUR",
        "period": "2024-01-01 to 2024-12-31",
        "runs": 4,
        "confidence": 0.95,
        "conclusion": [f"{first} earned most."],
        "notes": [second],
        "optimum": 5250,
        "passive": None,
        "ranking": ranking,
        "measures": [
            {"key": "share", "label": "Share of the optimum", "unit": "%"},
            {"key": "starts", "label": "Starts", "unit": ""},
        ],
        "pairs": [
            {"first": first, "second": second, "difference": estimate(19, 5, 30), "within_noise": False}
        ],
        "shortfall": [{"controller": first, "total": 350, "parts": parts}],
        "curves": [curve],
        "plans": [
            plan | {"mix": first, "rate_of_return": 0.0812, "rank": 1},
            plan | {"mix": second, "rate_of_return": -0.01, "rank": 2},
        ],
        "capacity_units": {"pv": "MW"},
        "failures": [{"name": LONG, "error": f"No file {second}"}],
    } | changes


@pytest.fixture(scope="module")
def hostile_folder(tmp_path_factory):
    """Three weeks of the real engine, with awkward text wherever a user can put it."""
    store = {"capacity_mwh": 4, "charge_mw": 1, "discharge_mw": 1}
    tables = {
        "name": SCRIPT + LONG,
        "description": "<!-- <script>",
        "currency": "<b>€</b>",
        "time": {"start": "2025-03-17", "end": "2025-04-06", "timezone": "Europe/Berlin"},
        "series": {
            "price": {"kind": "synthetic", "quantity": "price"},
            MARKUP: {"kind": "synthetic", "quantity": "wind", "scale": 5.0},
        },
        "market": {"price": "price", "imbalance": {"spread": 0.2}},
        "assets": {
            SCRIPT: {"kind": "renewable", "capacity_mw": 5, "available_mw": MARKUP, "variable_cost": 1},
            MARKUP: {"kind": "storage", **store},
        },
        "contracts": {LONG: {"kind": "bilateral", "power_mw": 1, "price": 60, "tolerance": 0.1}},
    }
    folder = tmp_path_factory.mktemp("run")
    vppsim.run(vppsim.build_scenario(tables), controller="naive", out=folder)
    return folder


def blocks(page, title):
    return next(section.blocks for section in page.sections if section.title == title)


def charts(page):
    found = [block for section in page.sections for block in section.blocks]
    return [chart for one in found for chart in getattr(one, "charts", [one]) if chart.kind == "chart"]


def curves(page, title):
    traces = next(chart for chart in charts(page) if chart.title == title).figure["data"]
    return [(t["name"], np.frombuffer(base64.b64decode(t["y"]["bdata"]), t["y"]["dtype"])) for t in traces]


def test_numbers_read_well():
    assert [number(x) for x in (1234.5678, 99.97, -12.34, 0.12345, -1e-9, None)] == [
        *("1,235", "100", "−12.3", "0.123", "0", "–")
    ]
    assert [money(-0.001), money(2.5, signed=True), money(float("nan"))] == ["0", "+2.50", "–"]


def test_a_loss_is_called_a_loss():
    page = run_page(make_run(columns={"cash.spot_purchases": -10}))
    assert page.conclusion[0] == "The plant lost 720 EUR in 3 days, or 240 a day."
    assert page.conclusion[1] == "Its largest cost was spot purchases, 720 EUR. 3 days ended in a loss."


def test_months_are_local_and_cumulative_profit_ends_at_the_total():
    page = run_page(make_run(91, columns={"cash.spot_sales": 1}))
    # March loses an hour to summer time. UTC months would give four bars.
    assert dict(curves(page, "Cash lines by month"))["spot sales"].tolist() == [744, 696, 743]
    assert curves(page, "Cumulative profit")[0][1][[0, 1, -1]].tolist() == [0, 24, 2183]


@pytest.mark.parametrize(
    ("day", "night"), [("2024-03-31", [0, 1, 1, 2, 3]), ("2024-10-27", [0, 1, 2.5, 4, 5])]
)
def test_steps_stand_on_the_local_clock_when_it_changes(day, night):
    prices = curves(run_page(make_run(1, day, columns={"price": lambda step: step})), "Price")[0][1]
    assert len(prices) == 24 and prices[:5].tolist() == night


def test_energy_per_step_is_drawn_as_power_and_charging_below_zero():
    columns = {"position_mwh": 0.5, "b.power_mw": lambda step: np.where(step % 2, -3, 1)}
    power = curves(run_page(make_run(1, step_minutes=15, columns=columns, assets={"b": "storage"})), "Power")
    assert [(name, y[:2].tolist()) for name, y in power] == [
        *(("b", [1, 0]), ("b", [0, -3]), ("sold day-ahead", [2, 2]))
    ]


def test_the_worst_day_names_its_cause():
    # On the second day, 1 MWh an hour is missing and costs 80 where spot is 50: 720 over spot in all.
    columns = {"imbalance_mwh": lambda step: -1.0 * (step // 24 == 1), "cash.spot_sales": 100}
    columns["cash.imbalance"] = lambda step: -80 * (step // 24 == 1)
    events = [{"event": "fallback", "day": "2024-01-02", "used": "rule", "reason": "Infeasible."}]
    (day,) = blocks(run_page(make_run(columns=columns, events=events)), "Worst days")
    assert (day.label, day.profit) == ("Tue 2 Jan 2024", "480 EUR")
    assert day.causes == [
        "800 EUR worse on spot trading: 1,200 against 2,000",
        "480 EUR worse on imbalance: −720 against −240",
    ]
    assert day.conditions.endswith("imbalance came to 24.0 MWh (usually 8.00). The solver had no plan.")


def test_the_causes_of_a_day_add_up_to_its_profit(hostile_folder):
    run = vppsim.open_run(hostile_folder)
    parts = profit_parts(RunData(run))
    assert sum(part.daily for part in parts) == pytest.approx(run.daily["profit"].to_numpy())


def test_foresight_and_warnings_stand_at_the_top_with_reasons_below():
    events = [
        {"event": "fallback", "day": "2024-01-01", "reason": f"No {i}", "used": "rule"} for i in range(40)
    ]
    events += [{"event": "load_shed", "day": f"2024-01-0{day}", "part": "town", "mwh": 2} for day in (2, 3)]
    page = run_page(make_run(events=events, sees_future=["price", "wind"]))
    assert "knew the true values of price and wind" in page.cautions[0]
    assert page.cautions[1].startswith("The solver had no plan on 1 day. Load was shed on 2 days.")
    table, rest = blocks(page, "Warnings")
    assert table.rows[0][0] == "The solver had no plan. No 0. Used instead: rule."
    assert table.rows[1][0].endswith("town: demand was not met in full. 4.00 MWh in all.")
    assert table.rows[1][1:] == ["2024-01-02 and 2024-01-03", "2"]
    assert rest.text.startswith("11 other reasons")
    assert not run_page(make_run()).cautions


def test_indicators_get_their_units():
    indicators = {"renewable_share": 0.4567, "curtailed_mwh": 1234.2, "capture_price": 61.5, "starts": 7}
    (table,) = blocks(run_page(make_run(indicators=indicators)), "Plant")
    assert dict(table.rows) == {
        "Renewable share": "45.7%",
        "Curtailed": "1,234 MWh",
        "Capture price": "61.50 EUR/MWh",
        "Starts": "7",
    }


def test_measures_that_say_nothing_of_the_plant_are_left_out():
    indicators = {"max_change_share": 23.779, "max_above_mean_share": 0.1, "demand_mwh": 5.0}
    indicators |= dict.fromkeys(["generation_mwh", "export_mwh", "demand_coverage_share"], 0.0)
    exact = {"price": dict.fromkeys(["mae", "rmse", "bias", "rmae"], 0)}
    limits = {"max_above_mean": 0.2}
    page = run_page(
        make_run(
            1,
            columns={"a.power_mw": 1},
            assets={"a": "renewable"},
            indicators=indicators,
            forecasts=exact,
            smoothness=limits,
        )
    )
    assets, shown = blocks(page, "Plant")
    assert [value for _, value in shown.rows] == ["10.0%", "5.00 MWh"]
    assert assets.header == ["Asset", "Kind", "Produced, MWh", "Worth at spot, EUR"]
    assert [tile.label for tile in page.tiles] == ["Profit", "Mean price"]
    assert blocks(page, "Forecasts") == []

    study = make_study()
    for run in study["ranking"]:
        run["measures"] = {"share": -23.779, "starts": 0.0}
    assert blocks(study_page(study), "Measures") == []


def test_intraday_trades_are_drawn_and_are_no_loss_in_spot_trading():
    # Of 3 MW, 1 is sold intraday at 45, which is 5 under the day-ahead price.
    columns = {"position_mwh": 2, "late.position_mwh": 1, "cash.spot_sales": 100, "cash.spot_purchases": 0}
    totals = {"kind": "intraday", "cash": 24 * 45, "added": -24 * 5}
    run = make_run(1, columns=columns | {"cash.late.trade": 45}, markets={"late": totals})
    power = [(name, values[0]) for name, values in curves(run_page(run), "Power")]
    assert power == [("sold day-ahead", 2), ("sold, with intraday trades", 3)]
    parts = {part.label: part.daily[0] for part in profit_parts(RunData(run))}
    assert parts == {"spot trading": 24 * 150, "imbalance": 0, "late market": -24 * 5}


def test_new_plans_and_opposite_moves_are_shown():
    day = {"event": "off_plan", "day": "2024-01-02", "mwh_by_reason": {}, "reasons": ["peak"] + [""] * 23}
    events = [day | {"part": name, "moved_mw": [mw] + [0] * 23} for name, mw in (("a", 2), ("b", -1))]
    events += [{"event": "replan", "day": "2024-01-03", "reason": "corridor"}, {"event": "off_plan"}]
    page = run_page(replace(make_run(), event_lines=list(map(json.dumps, events))))
    assert [values[24] for _, values in curves(page, "Moves off the setpoints")] == [2, -1]
    assert blocks(page, "Off plan")[1].text == "1 new plan after a stock left its corridor: 2024-01-03."


def test_a_back_test_has_the_unit_of_the_key_that_uses_its_series():
    scenario = vppsim.load_scenario("demo", {"time.end": "2025-01-02", "forecast.wind": {"method": "naive"}})
    tested = vppsim.backtest(scenario, "wind")
    assert tested.plot().layout.yaxis.title.text == "MW"
    assert " MW on average" in tested._repr_html_()


def test_a_forecast_takes_its_unit_from_what_the_series_feeds():
    columns = {"wind.actual": np.sin, "farm.available_mw": np.sin, "farm.power_mw": 0}
    columns |= {"river.actual": 3, "other.actual": 4}
    columns |= {f"{name}.forecast": 0 for name in ("wind", "river", "other")}
    scores = dict.fromkeys(
        ["price", "wind", "river", "other"], dict.fromkeys(["mae", "rmse", "bias", "rmae"], 1)
    )
    run = make_run(columns=columns, assets={"farm": "renewable"}, forecasts=scores, units={"river": "m³/s"})
    table, _ = blocks(run_page(run), "Forecasts")
    assert [row[1] for row in table.rows] == ["EUR/MWh", "MW", "m³/s", "series’ unit"]


def test_a_cash_line_goes_to_the_longest_name_that_fits():
    columns = {"a.power_mw": 1, "a.b.power_mw": 2, "cash.a.fuel": -1, "cash.a.b.fuel": -2}
    run = make_run(1, columns=columns, assets={"a": "thermal", "a.b": "thermal"})
    assert [row[-2:] for row in blocks(run_page(run), "Plant")[0].rows] == [
        ["1,200", "−24"],
        ["2,400", "−48"],
    ]


@pytest.mark.parametrize("count", [1, 7, 8, 35])
@pytest.mark.parametrize("kinds", [["renewable"], ["storage", "thermal"], list("abcdefghijkl")])
def test_every_part_is_drawn_and_no_two_groups_share_a_colour(count, kinds):
    assets = {f"solar {i}": kinds[i % len(kinds)] for i in range(count)}
    groups = group_parts(assets, dict.fromkeys("xyz", "bilateral"))
    assert sorted(name for group in groups for name in group.members) == sorted([*assets, *"xyz"])
    assert len({group.colour for group in groups} & set(PALETTE)) == len(groups)


def test_an_asset_has_one_colour_throughout(hostile_folder):
    keys = [key for chart in charts(run_page(vppsim.open_run(hostile_folder))) for key in chart.legend]
    for name in (SCRIPT, MARKUP, LONG):
        colours = [key.colour for key in keys if key.label.startswith(name)]
        assert len(colours) > 1 and len(set(colours)) == 1


def test_a_large_plant_in_five_minute_steps_stays_under_10_mb():
    page = run_report(large_run(366, 5))
    assert len(page.encode()) < 10_000_000
    assert "-minute means; ledger.csv has every step" in page


def test_ten_years_keep_their_totals():
    page = run_page(make_run(3653, columns={"cash.spot_sales": 1}))
    months = dict(curves(page, "Cash lines by month"))["profit"]
    assert (len(months), months.sum()) == (120, 3653 * 24)


def test_figures_are_valid_plotly_with_titled_axes(hostile_folder):
    runs = [vppsim.open_run(hostile_folder), make_run(1), large_run(40, 60)]
    for page in [*map(run_page, runs), study_page(make_study())]:
        for chart in charts(page):
            layout = go.Figure(chart.figure).layout
            value_axis = layout.yaxis if layout.yaxis.showticklabels is None else layout.xaxis
            assert value_axis.title.text
            has_bars = any(trace["type"] == "bar" for trace in chart.figure["data"])
            assert value_axis.rangemode == "tozero" or not has_bars


def test_a_study_shows_intervals_verdicts_and_failures():
    page = study_page(make_study())
    chart, table, pairs = blocks(page, "Ranking")
    assert table.rows == [
        ["perfect (sees the future)", "5,000", "–", "–"],
        ["stochastic", "4,900", "−100 (−250 to +30)", "within noise"],
        ["rule", "3,000", "−2,000", "too little data"],
    ]
    whiskers = chart.figure["data"][0]["error_x"]
    assert (whiskers["arrayminus"], whiskers["array"]) == ([150, None], [130, None])
    assert pairs.rows == [["stochastic over rule", "+19 (+5.00 to +30)", "beyond noise"]]
    assert blocks(page, "Measures")[0].rows[0] == ["Share of the optimum", "99.5%", "90.0%", "–"]
    assert blocks(page, "Shortfall")[1].rows == [["stochastic", "400", "−50", "350"]]
    assert blocks(page, "Error curves")[-1].rows[0][-1] == "+100 (+80 to +130)"
    assert blocks(page, "Capacity plans")[-1].rows[0][:3] == ["1. stochastic, growth 9%", "9%", "8.12%"]
    assert blocks(page, "Failed runs")[0].rows == [[LONG, "No file rule"]]


def test_a_study_whose_runs_all_failed_shows_only_that():
    empty = {key: [] for key in ("ranking", "pairs", "shortfall", "curves", "plans", "notes")}
    assert re.findall("<h2>(.*)</h2>", render(study_page(make_study(**empty)))) == ["Failed runs"]


def test_the_command_redraws_the_same_page(hostile_folder, tmp_path):
    folder = shutil.copytree(
        hostile_folder, tmp_path / "run", ignore=shutil.ignore_patterns("*.html", "*.toml")
    )
    (folder / "study.json").write_text(json.dumps(make_study()))  # as a run with --overwrite leaves it
    assert CliRunner().invoke(app, ["report", str(folder)]).exit_code == 0
    assert (folder / "report.html").read_bytes() == (hostile_folder / "report.html").read_bytes()

    (tmp_path / "study.json").write_text(json.dumps(make_study()))
    assert (
        CliRunner().invoke(app, ["report", str(tmp_path), "--out", str(tmp_path / "a/b.html")]).exit_code == 0
    )
    assert "stochastic earned most." in (tmp_path / "a/b.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("other.txt", "", "no finished run or study"),
        ("bid.json", "{}", "Repeat `vppsim bid`"),
        ("model.lp", "", "Repeat `vppsim explain`"),
        ("plan.json", "{}", "not as vppsim wrote them"),
        ("inputs.json", "{}", "unfinished"),
        ("study.json", '{"format": 99}', "Upgrade"),
        ("study.json", '{"format": 1}', "not as vppsim wrote them"),
    ],
)
def test_the_command_explains_a_folder_that_it_cannot_draw(tmp_path, file, content, message):
    (tmp_path / file).write_text(content)
    error = CliRunner().invoke(app, ["report", str(tmp_path)]).exception
    assert isinstance(error, vppsim.InputError) and message in str(error)


@pytest.fixture(scope="module")
def seen(hostile_folder, tmp_path_factory):
    """What report_probe.html finds in a run's page and in a study's."""
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on PATH")
    folder = tmp_path_factory.mktemp("pages")
    run = vppsim.open_run(hostile_folder)
    warning = json.dumps({"event": SCRIPT, "reason": MARKUP, "level": "warning"})
    run = replace(run, summary=run.summary | {"notes": [SCRIPT]}, event_lines=[*run.event_lines, warning])
    (folder / "run.html").write_text(run_report(run), encoding="utf-8")
    (folder / "study.html").write_text(render(study_page(make_study(SCRIPT, MARKUP))), encoding="utf-8")
    probe = Path(shutil.copy(Path(__file__).with_name("report_probe.html"), folder))
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", "--allow-file-access-from-files"]
    flags += [f"--user-data-dir={folder / 'profile'}", "--window-size=1400,900"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *flags, "--virtual-time-budget=60000", "--dump-dom", probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=True).stdout
    found = json.loads(html.unescape(re.search("<output>(.*)</output>", dom)[1]))
    assert "error" not in found, found
    return found


@pytest.mark.parametrize(("page", "count"), [("run", 10), ("study", 4)])
def test_a_browser_draws_every_chart_offline_at_both_widths(seen, page, count):
    found = seen[page]
    assert len(found["marks"]) == count and all(found["marks"])
    assert found["requests"] == [] and found["overflow"] == {"phone": 0, "laptop": 0}


def test_names_stay_text_in_a_browser(seen):
    for found in (seen["run"], seen["study"]):
        assert (found["foreign"], found["scripts"]) == (0, 2)
        assert SCRIPT in found["text"] and MARKUP in found["text"]
    assert SCRIPT in seen["run"]["hover"] and MARKUP in seen["run"]["hover"]
    assert "<b>€</b>" in seen["run"]["drawnText"]
    assert SCRIPT in seen["study"]["drawnText"] and MARKUP in seen["study"]["drawnText"]


def test_dispatch_zooms_as_one_and_follows_a_worst_day(seen, hostile_folder):
    found, run = seen["run"], vppsim.open_run(hostile_folder)
    assert found["all"] == [["2025-03-17T00:00:00", "2025-04-07T00:00:00"]] * 4
    first, last = map(pd.Timestamp, found["dragged"][0])
    assert found["dragged"] == [found["dragged"][0]] * 4
    assert (last - first) / pd.Timedelta(days=21) == pytest.approx(0.5, abs=0.01)
    day = str(run.daily["profit"].idxmin().date())
    assert found["worst"][0][0] == f"{day}T00:00:00"
    assert found["prices"][-2] == pytest.approx(run.ledger["price"].tz_convert("Europe/Berlin")[day].iloc[-1])
    assert found["hidden"] == [SCRIPT]
