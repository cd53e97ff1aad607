"""On the toy plant of conftest.py, whose optimum earns 6 × 1,596."""

import vppsim


def warnings(table):
    return [one for one in table.attrs["study"]["conclusion"] if one.startswith("Warning")]


def test_an_ordinary_study_has_no_warning(toy):
    assert warnings(vppsim.compare(toy, "rule,deterministic,perfect", jobs=1)) == []


def test_imbalance_that_pays_is_named_in_the_terminal(command):
    # 2 MW that are never bid earn 100 for 144 hours: 28,800, against 8,640 day-ahead.
    rich = ("series.rich={kind='profile', values=[100]}", "market.imbalance={long='rich', short='rich'}")
    entrants = "--controllers", "idle=own.py:Flat[options.mwh=0],perfect", "--split", "none"
    status, said = command("compare", *entrants, "--set", rich[0], "--set", rich[1])
    assert status == 0 and said.count("beats the optimum") == 1
    assert "idle beats the optimum by 19,224 EUR" in said and "paid it 20,160 EUR more" in said


def test_a_broken_limit_is_named_by_a_sweep(toy):
    # The rule runs the gas engine after noon alone, which no smooth plan may.
    gas = {"kind": "thermal", "max_mw": 1, "cost_curve": [[1, 40]]}
    smooth = toy.with_values({"assets.gas": gas, "assets.battery": None, "smoothness.max_above_mean": 0})
    (said,) = warnings(vppsim.sweep(smooth, {"controller.kind": ["rule", "perfect"]}, bounds=True, jobs=1))
    assert "controller.kind=rule beats the optimum" in said and "smoothness.max_above_mean" in said


def test_every_kind_of_study_names_fallbacks(toy):
    # Wind that may not be spilt, and that blows only after noon, cannot be flat.
    gusty = {
        "series.wind": {"kind": "profile", "values": [0, 2]},
        "forecast.wind": None,
        "assets.battery": None,
    }
    wind = {"capacity": 5, "unit_cost": 1, "scale": ["assets.wind.capacity_mw"]}
    stuck = toy.with_values(
        gusty | {"smoothness.max_above_mean": 0, "controller.spill": False, "sizing.technologies.wind": wind}
    )
    for table, name in (
        (vppsim.compare(stuck, "rule,deterministic", bounds=False, jobs=1), "deterministic."),
        (vppsim.sweep(stuck, {"controller.kind": ["rule", "naive"]}, jobs=1), "controller.kind=naive."),
        (vppsim.size(stuck, jobs=1), "year 0"),
    ):
        (said,) = warnings(table)
        assert f"a fallback ran in {name}" in said and "smoothness.max_above_mean" in said


def test_forecasts_that_fell_back_are_named(toy):
    table = vppsim.sweep(
        toy, {"forecast.price.method": ["naive", "arima"]}, jobs=1
    )  # on four days of history
    assert warnings(table) == [
        "Warning: a forecast fell back to a simpler method in forecast.price.method=arima."
    ]
