"""`explain`: a day of a run, worked out again."""

import re
import shutil
import subprocess
from datetime import date

import numpy as np
import pytest
from pytest import approx

import vppsim
from tests.plants import EXACT, Scripted, gas, hourly, prices, random_tables, small, store, wind
from vppsim.report.explanation import explanation_page
from vppsim.report.run import run_page

DAY = "2024-01-02"


@pytest.fixture(scope="module")
def surprised():
    """It expects yesterday's prices: 20 until noon, 90 at 18:00 and 70 at 19:00. But 18:00 pays 10."""
    yesterday = prices(1, 40, (0, 12, 20), (18, 19, 90), (19, 20, 70))
    today = np.where(yesterday == 90, 10, yesterday)
    assets = {"store": store(capacity_mwh=8)}
    scenario = small(
        [*yesterday, *today],
        history_days=1,
        start=date.fromisoformat(DAY),
        assets=assets,
        controller={"kind": "naive"},
    )
    return vppsim.run(scenario).explain(DAY)


def test_the_cash_against_perfect_forecasts(surprised):
    assert surprised.cash.loc["profit", "actual"] == approx(5 * 10 + 3 * 70 - 8 * 20)
    # It would sell all at 40 before 18:00, buy 5 MWh at 10 then, and sell them at 70.
    assert surprised.cash.loc["profit", "perfect"] == approx(8 * (40 - 20) + 5 * (70 - 10))
    assert surprised.summary["cautions"] == []


def test_the_limits_that_bound_and_the_worth_of_the_stock(surprised):
    anatomy = surprised.briefing.anatomy
    assert anatomy.objective == approx(5 * 90 + 3 * 70 - 8 * 20)
    gains = {limit.name: limit.gains for limit in anatomy.limits}
    # One more MWh of room is bought at 20 and sold at 70, and one more MW moves a MWh from 70 to 90.
    assert gains["level at its most"].sum() == approx(70 - 20)
    assert gains["discharge at its most"] == approx(prices(1, 0, (18, 19, 20)))
    (stock,) = anatomy.stocks
    assert stock.by_step[[0, 19]] == approx([20, 70])


def test_a_stock_has_its_own_parts_colour():
    assets = {"store": store(), "store2": store()}
    scenario = small(prices(2, 20, (12, 24, 80)), assets=assets, controller={"kind": "perfect"})
    day = vppsim.run(scenario).explain(DAY)
    levels = {one.name: one.line.color for one in day.plot("Plan").data if one.yaxis == "y2"}
    assert [one.line.color for one in day.plot("Stocks").data] == [levels["store"], levels["store2"]]
    assert levels["store"] != levels["store2"]


@pytest.mark.skipif(not shutil.which("glpsol"), reason="needs glpsol")
@pytest.mark.parametrize(("seed", "kind"), [(0, "deterministic"), (3, "best"), (4, "stochastic")])
def test_glpsol_solves_the_model_to_the_same_objective(seed, kind, tmp_path):
    tables = random_tables(seed, days=2)
    tables["assets"] = {f"1 é{name}": asset for name, asset in tables["assets"].items()} | {"gas": gas()}
    control = {
        "kind": kind,
        "scenarios": 2,
        "curve_scenarios": 3,
        "redispatch_minutes": 720,
        "lookahead_hours": 3,
    }
    run = vppsim.run(vppsim.build_scenario(tables | {"controller": control, "solver": EXACT}))
    day = run.explain(tables["time"]["end"], out=tmp_path)
    assert day.summary["cautions"] == []
    assert day.summary["profit"] == approx(run.daily["profit"].iloc[-1])
    assert "gas.on(5)" in day.model
    subprocess.run(
        ["glpsol", "--lp", "model.lp", "-o", "solved"], cwd=tmp_path, check=True, capture_output=True
    )
    objective = re.search(r"worth = (\S+)", (tmp_path / "solved").read_text())[1]
    assert float(objective) == approx(day.summary["objective"], rel=1e-6)


def test_the_command_of_a_worst_day_says_when_inputs_have_changed(vppsim_command, tmp_path):
    def write(peak):
        values = prices(3, 20, (18, 20, 90), (42, 44, peak), (66, 68, 90))
        hourly(values).rename("price").to_csv(tmp_path / "price.csv", index_label="time")

    write(30)
    scenario = small([20] * 72, assets={"store": store()}, controller={"kind": "naive"})
    vppsim.run(scenario.with_values({"series.price": {"file": tmp_path / "price.csv"}}), out=tmp_path / "run")
    assert f"vppsim explain . --day {DAY}" in (tmp_path / "run/report.html").read_text(encoding="utf-8")
    status, output = vppsim_command("explain", "run", "--day", DAY)
    assert (status, "Warning" in output) == (0, False)
    assert (tmp_path / f"run-{DAY}/model.lp").exists()
    assert vppsim_command("explain", "run", "--day", DAY)[0] == 2
    assert "has no day" in vppsim_command("explain", "run", "--day", "2024-02-01")[1]
    write(35)
    output = vppsim_command("explain", "run", "--day", DAY, "--overwrite")[1]
    assert re.search(r"changed since the run: \S*price.csv", output)
    assert "did not come out as it did" in output


def test_a_controller_object_must_be_given_again_for_a_folder(tmp_path):
    run = vppsim.run(small([20] * 48, assets={"gas": gas()}), controller=Scripted(3.0, gas=3.0), out=tmp_path)
    with pytest.raises(vppsim.InputError, match="Python object Scripted"):
        vppsim.explain(tmp_path, DAY)
    for day in (run.explain(DAY), vppsim.explain(tmp_path, DAY, controller=Scripted(3.0, gas=3.0))):
        assert (day.summary["profit"], day.model) == (approx(24 * 3 * (20 - 50)), None)
        assert "would have made" in day._repr_html_()


def gusty(assets):
    """Two days at a price of 100. The wind gives the 2 MW that were forecast, but in the last 4 hours 1."""
    forecast = {"wind": {"method": "supplied", "series": "told", "correct": False}}
    scenario = small([100] * 48, {"wind": [2] * 44 + [1] * 4}, assets={"wind": wind()} | assets)
    known = {
        "series.price": {"kind": "profile", "values": [100]},
        "series.told": {"kind": "profile", "values": [2]},
    }
    return scenario.with_values(known | {"forecast": forecast, "controller.kind": "deterministic"})


def test_a_loss_from_imbalance_is_not_blamed_on_spot_trading():
    """The 4 MWh that lack would have fetched 400, and cost 150 each: 200 beyond their spot value."""
    page = explanation_page(vppsim.run(gusty({})).explain(DAY))
    assert page.conclusion[0] == "The day made 4,200 EUR, and with perfect forecasts would have made 4,400."
    assert (
        page.conclusion[1]
        == "Forecast errors cost 200 EUR. The largest difference is in imbalance: +200 EUR."
    )
    assert page.conclusion[2].startswith(
        "It fell 300 EUR short of the run’s average day. It did 200 EUR worse on spot trading: 4,400 against "
        "4,600; 100 EUR worse on imbalance"
    )
    assert page.sections[0].blocks[0].rows == [
        ["spot trading", "4,400", "4,400", "0", "4,600"],
        ["imbalance", "−200", "0", "+200", "−100"],
    ]


def backed_up():
    """A unit that costs 120 stays off at a price of 100, but is cheaper than a deficit at 150."""
    return gusty({"gas": gas(min_mw=0, cost_curve=[[4, 120]])})


def test_the_summary_and_both_pages_show_where_delivery_left_the_plan():
    run = vppsim.run(backed_up())
    assert run.summary["off_plan"] == {"gas": {"imbalance": approx(4)}}
    assert run.summary["replans"] == {"corridor": 0, "availability": 0}
    day = run.explain(DAY)
    assert day.off_plan.index.hour.tolist() == [20, 21, 22, 23]
    assert day.off_plan.to_numpy().tolist() == [["gas", approx(1), "imbalance"]] * 4
    why = "to make up for a forecast error"
    for page, when in ((explanation_page(day), "20:00–24:00"), (run_page(run), DAY)):
        assert f"Delivery left the plan by 4.00 MWh, {why}." in " ".join(page.conclusion)
        table = next(section for section in page.sections if section.title == "Off plan").blocks[0]
        assert table.rows == [[why, "gas", when, "4.00", "0", "4"]]


def test_a_run_from_before_feedback_is_explained_open_loop(tmp_path):
    vppsim.run(backed_up().with_values({"controller.feedback": False}), out=tmp_path)
    stored = tmp_path / "scenario.resolved.toml"
    stored.write_text(stored.read_text().replace("feedback = false\n", ""))
    day = vppsim.explain(tmp_path, DAY)
    assert day.summary["profit"] == approx(4800 - 4 * 150)
    assert day.off_plan.empty
