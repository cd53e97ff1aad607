import json

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import vppsim
from sim.basics.errors import InputError
from vppsim.commands.forecast import forecast
from vppsim.jobs.backtesting import backtest
from vppsim.report.redraw import redraw
from vppsim.scenario import build_scenario, load_scenario

SCENARIO = """
time = { start = 2024-01-15, end = 2024-01-24 }
series.price = { file = "data.csv", column = "price" }
series."sun.mw" = { file = "data.csv", column = "sun" }
series.plan = { file = "data.csv", column = "sun", known = "day_ahead" }
market.price = "price"
forecast.price.method = "naive"
controller.kind = "perfect"
"""


@pytest.fixture
def rising(tmp_path):
    """A price that rises by 2 a day."""
    times = pd.date_range("2024-01-01", periods=24 * 24, freq="h", tz="UTC", name="time")
    sun = (times.hour // 8 == 1) * (1.0 + times.day % 3)
    pd.DataFrame({"price": 2.0 * times.day, "sun": sun}, times).to_csv(tmp_path / "data.csv")
    (path := tmp_path / "rising.toml").write_text(SCENARIO)
    return path


def test_the_command_writes_a_table_and_scores(rising, tmp_path):
    app = typer.Typer()
    app.command()(forecast)
    arguments = [str(rising), "--series", "price", "--against", "perfect", "--out", str(tmp_path / "out")]
    assert "sees the future" in CliRunner().invoke(app, arguments, catch_exceptions=False).output
    table = pd.read_csv(tmp_path / "out" / "forecast.csv")
    assert table.iloc[0, :3].to_dict() == {"time": "2024-01-15T00:00:00Z", "actual": 30, "forecast": 28}
    scores = json.loads((tmp_path / "out" / "scores.json").read_text())
    assert [scores[key] for key in ("mae", "rmse", "bias", "rmae")] == pytest.approx([2, 2, -2, 1 / 7])
    assert (len(table), scores["against"]["mae"]) == (240, 0)
    with pytest.raises(InputError, match="--overwrite"):
        CliRunner().invoke(app, arguments, catch_exceptions=False)


def site():
    """No market. The forecast is always 1 too high, and the meter fails for five hours."""
    times = pd.date_range("2024-01-01", periods=24 * 6, freq="h", tz="UTC")
    power = pd.Series(5.0 + times.hour, times)
    ahead = {"f": power + 1, "low": power - 2, "high": power + 4}
    entry = {"method": "supplied", "series": "f", "quantiles": {"p25": "low", "p75": "high"}}
    return {
        "name": "<b>site",
        "time": {"start": "2024-01-03", "end": "2024-01-06"},
        "series": {"power": power.drop(times[60:65])}
        | {name: {"data": data, "known": "day_ahead"} for name, data in ahead.items()},
        "forecast": {"power": entry},
    }


def test_quantiles_are_scored_without_a_market_and_around_gaps(tmp_path):
    result = vppsim.backtest(build_scenario(site()), "power", "naive", quantiles=3, out=tmp_path / "out")
    assert list(result.table.columns[2:7]) == ["p10", "p25", "p50", "p75", "p90"]
    assert (result.summary["skipped_steps"], result.summary["mae"]) == (5, 1)
    assert result.summary["pinball"] == pytest.approx((0.25 * 2 + 0.5 * 1 + 0.25 * 4) / 3)
    assert result.summary["calibration"] == {"p25": 0, "p50": 1, "p75": 1}
    for _ in ("as drawn", "and drawn again"):
        page = (report := tmp_path / "out" / "report.html").read_text(encoding="utf-8")
        assert (
            "Outcomes below each quantile" in page and "no value in 5 of 96" in page and "<b>site" not in page
        )
        report.unlink()
        redraw(tmp_path / "out")


@pytest.mark.parametrize("job", [vppsim.run, vppsim.optimum, vppsim.plan, vppsim.check])
def test_other_jobs_still_need_a_market(job):
    with pytest.raises(InputError, match=r"market\.price: is missing"):
        job(build_scenario(site()))


def test_there_must_be_something_to_score():
    with pytest.raises(InputError, match="nothing to score"):
        backtest(build_scenario(site() | {"time": {"start": "2024-02-01", "end": "2024-02-02"}}), "power")
    with pytest.raises(InputError, match="a count from 1 to 999"):
        backtest(build_scenario(site()), "power", quantiles=0)


def test_a_series_without_an_asset_or_an_entry_is_dark_at_night(rising):
    result = backtest(rising, "sun.mw", {"method": "naive", "error": {"bias": 50}})
    assert not result.table.query("actual == 0")[["forecast", "p90", "against"]].to_numpy().any()
    assert list(result.scores.index) == ["forecast", "against"]
    assert result.summary["diebold_mariano"]["statistic"] < -2


@pytest.mark.parametrize(
    ("series", "against", "message"),
    [
        ("prise", None, "Did you mean 'price'"),
        ("plan", None, "known at the gate"),
        ("price", "niave", "'naive'"),
    ],
)
def test_bad_requests_name_the_mend(rising, series, against, message):
    with pytest.raises(InputError, match=message):
        backtest(rising, series, against)


def test_the_default_is_as_accurate_as_lear_on_nord_pool(real_data):
    data = pd.read_csv(real_data / "data/epf/NP.csv", index_col=0, parse_dates=True).tz_localize("UTC")
    known = {name: {"data": data.iloc[:, n], "known": "day_ahead"} for n, name in ((1, "a"), (2, "b"))}
    tables = {
        "time": {"start": data.index[-728 * 24].date(), "end": data.index[-1].date()},
        "series": {"price": data.iloc[:, 0], **known},
        "market": {"price": "price"},
        "forecast": {"price": {"regressors": ["a", "b"]}},
    }
    assert backtest(build_scenario(tables), "price").summary["mae"] <= 1.738  # Lago et al. (2021)


@pytest.mark.parametrize("name", ["es-2017", "dk1-2024"])
@pytest.mark.parametrize("series", ["price", "wind"])
def test_the_80_percent_interval_is_calibrated_on_real_years(real_data, name, series):
    table = backtest(load_scenario(real_data / "acceptance" / f"{name}.toml"), series).table
    assert 0.75 <= np.mean(table["actual"].between(table["p10"], table["p90"])) <= 0.85
