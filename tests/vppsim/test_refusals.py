"""Input beyond a limit gets a short refusal, and no text steers the terminal."""

import pytest

import vppsim
from sim.basics import memory
from tests.plants import dam, prices, small, store
from vppsim.cli import run_app

DEEP = "[" * 1500 + "]" * 1500


@pytest.mark.parametrize(
    "text", [f"a = {DEEP}", "a = " + "[" * 60 + "]" * 60, "a" + ".a" * 100_000 + " = 1"], ids=len
)
def test_a_deeply_nested_file_is_refused(tmp_path, text):
    (tmp_path / "deep.toml").write_text(text)
    with pytest.raises(vppsim.InputError, match="over the limit of 50 levels"):
        vppsim.load_scenario(tmp_path / "deep.toml")


def test_so_are_a_deep_key_a_table_within_itself_and_a_deep_state(tmp_path):
    scenario = small(prices(2, 50), assets={"battery": store()})
    endless = {}
    endless["a"] = endless["b"] = endless
    (tmp_path / "state.json").write_text(DEEP)
    for refused in (
        lambda: scenario.with_values({"controller.options" + ".a" * 2000: 1}),
        lambda: scenario.with_values({"controller.options": endless}),
        lambda: vppsim.build_scenario(endless),
        lambda: vppsim.bid(scenario, "2024-01-02", state=tmp_path / "state.json"),
    ):
        with pytest.raises(vppsim.InputError, match="over the limit of 50 levels"):
            refused()


def test_a_cascade_of_too_many_dams_is_refused():
    plants = {f"dam{number}": dam() for number in range(101)}
    with pytest.raises(vppsim.InputError, match="101 plants, over the limit of 100"):
        small(prices(1, 50), assets={"river": {"kind": "cascade", "plants": plants}})


def test_a_model_that_cannot_fit_in_memory_is_refused_before_it_is_built(monkeypatch):
    assert memory.usable_bytes() > 1e8
    monkeypatch.setattr(memory, "usable_bytes", lambda: 1e8)
    scenario = small(prices(50, 50), step_minutes=5, assets={"battery": store()})
    # 50 days × 288 steps × (a battery + a market), at 8 kB each
    with pytest.raises(vppsim.InputError, match=r"28,800 cells .* about 0.2 GB of memory, over the 0.1 GB"):
        vppsim.optimum(scenario)


@pytest.mark.parametrize("key", ["name", "unknown\x1b[2J"])
def test_control_characters_reach_the_terminal_escaped(key, tmp_path, monkeypatch, capsys):
    settings = ["--set", f'{key}="a\\u001b]0;b\\u0007\\u009b"', "--set", "time.end=2025-01-01"]
    command = ["vppsim", "run", "demo", "--controller", "passive", "--out", str(tmp_path), *settings]
    monkeypatch.setattr("sys.argv", command)
    with pytest.raises(SystemExit):
        run_app()
    shown = "".join(capsys.readouterr())
    assert "\\x1b" in shown
    assert not set(shown) & set("\x1b\x07\x9b")


def test_a_run_with_no_jobs_is_refused():
    with pytest.raises(vppsim.InputError, match="jobs must be at least 1"):
        vppsim.run("demo", jobs=0)
