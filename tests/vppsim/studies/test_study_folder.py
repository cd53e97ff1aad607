import pytest
from pytest import approx

import vppsim
from sim.basics.errors import InputError
from vppsim.folder.disk import locked
from vppsim.studies.sweep import sweep  # without its report

KEY = "assets.wind.capacity_mw"


@pytest.fixture
def swept(toy_file, tmp_path):
    """Reads the files afresh each time, as a new command would."""

    def run(vary, values=None, **options):
        scenario = vppsim.load_scenario(toy_file, {"controller.kind": "passive"} | (values or {}))
        return sweep(scenario, vary, out=tmp_path / "out", jobs=1, **options)

    return run


def test_a_study_that_grows_skips_what_is_finished(swept):
    first = swept({KEY: [1, 2]})
    again = swept({KEY: [2, 1, 0.5]}, {"description": "Words change no result."})
    assert (first.attrs["skipped"], again.attrs["skipped"]) == (0, 2)
    assert list(again["profit"]) == approx([6 * 1440, 6 * 720, 6 * 360])
    assert swept({KEY: [1, 2]}).equals(first)
    assert swept({KEY: [1, 2]}, overwrite=True).attrs["skipped"] == 0


def test_changed_data_and_damaged_files_are_run_again(swept, write_data, tmp_path):
    swept({KEY: [5]})
    write_data(wind_mw=3.0)
    assert swept({KEY: [5]})["profit"].item() == approx(6 * 2160)
    for file in tmp_path.glob("out/finished/????????*.json"):
        file.write_text('{"profit": 1}')
    assert swept({KEY: [5]})["profit"].item() == approx(6 * 2160)


def test_a_change_in_what_a_users_code_imports_is_seen(swept, tmp_path):
    (tmp_path / "heir.py").write_text("from own import Flat\nclass Heir(Flat): pass\n")
    values = {"controller.kind": "heir.py:Heir"}
    assert [swept({KEY: [5]}, values).attrs["skipped"] for _ in range(2)] == [0, 1]
    (tmp_path / "own.py").write_text((tmp_path / "own.py").read_text().replace("2.0", "1.0"))
    assert swept({KEY: [5]}, values).attrs["skipped"] == 0


def test_failures_are_tried_again(swept, tmp_path):
    vary = {"controller.options.fault": ["", "raise"]}
    values = {"controller.kind": "own.py:Flat", "controller.options.flag": str(tmp_path / "mended")}
    assert list(swept(vary, values)["error"].notna()) == [False, True]
    (tmp_path / "mended").touch()
    again = swept(vary, values)
    assert again.attrs["skipped"] == 1 and again["error"].isna().all()


def test_other_results_are_not_overwritten_unasked(swept, toy, tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="other results"):
        swept({KEY: [1]})
    assert (out / "results.csv").read_text() == "mine"
    vppsim.sweep(toy, {KEY: [1]}, controller="passive", out=out, jobs=1, overwrite=True)
    with pytest.raises(InputError, match="another study"):
        vppsim.compare(toy, "rule", out=out)
    with pytest.raises(InputError, match="other keys"):
        swept({"seed": [1]})
    with pytest.raises(InputError, match="holds"):
        vppsim.run(toy, out=out)


def test_two_studies_cannot_write_to_one_folder(swept, tmp_path):
    with locked(tmp_path / "out"), pytest.raises(InputError, match="Another run is writing"):
        swept({KEY: [1]})


def test_the_same_command_finds_its_folder_again(command):
    arguments = ("sweep", "--vary", "controller.kind=passive,rule")
    assert "skipped" not in command(*arguments)[1]
    assert "2 of 2 runs were already finished" in command(*arguments)[1]
