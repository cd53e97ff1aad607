"""A plant whose days can be worked out by hand.

The price is 10 until noon and 50 after, so 1 MW all day earns 720, and the 2 MW of wind earn 1,440.
The battery adds 4 × (50 − 10 − 1) = 156 a day. A miss of 1 MW all day costs 0.5 × 720 = 360.
Every day is alike, so naive forecasts are exact until a test distorts them. Six days are simulated.
"""

import sys

import pandas as pd
import pytest

import vppsim
from vppsim import cli

SCENARIO = """
name = "toy"
seed = 3
time = { start = 2024-01-29, end = 2024-02-03 }
market = { price = "price", imbalance = { spread = 0.5 } }
forecast = { price = { method = "naive" }, wind = { method = "naive" } }
controller = { lookahead_hours = 0, end_value = false }

[series]
price = { file = "data.csv", column = "price" }
wind = { file = "data.csv", column = "wind" }

[assets]
wind = { kind = "renewable", capacity_mw = 5.0, available_mw = "wind" }
battery = { kind = "storage", capacity_mwh = 4.0, charge_mw = 4.0, discharge_mw = 4.0, wear_cost = 1.0 }
"""

OWN = """
import os, pathlib, time
import vppsim

class Flat:
    def __init__(self, mwh=2.0, fault="", flag=""):
        self.mwh, self.fault, self.flag = mwh, fault, pathlib.Path(flag)

    def decide(self, observation):
        print("a user's own chatter")
        if self.fault == "crash":
            os._exit(7)
        if self.fault == "raise" and not self.flag.is_file():
            raise ValueError("=no luck")
        if self.fault == "stall" and not self.flag.is_file():
            self.flag.with_suffix(".tmp").write_text(f"{os.getppid()} {os.getpid()}")
            self.flag.with_suffix(".tmp").replace(self.flag)
            time.sleep(300)
        return vppsim.Decision(self.mwh)
"""


@pytest.fixture
def write_data(tmp_path):
    def write(wind_mw=2.0, morning=10.0, evening=50.0):
        times = pd.date_range("2024-01-25", "2024-02-05 23:00", freq="h", tz="UTC", name="time")
        prices = [morning if hour < 12 else evening for hour in times.hour]
        pd.DataFrame({"price": prices, "wind": wind_mw}, times).to_csv(tmp_path / "data.csv")

    return write


@pytest.fixture
def toy_file(tmp_path, write_data):
    write_data()
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "toy.toml").write_text(SCENARIO)
    return tmp_path / "toy.toml"


@pytest.fixture
def toy(toy_file):
    return vppsim.load_scenario(toy_file)


@pytest.fixture
def command(toy_file, monkeypatch, capsys):
    """Runs a command on the toy in this process, and gives its exit status and all that it printed."""
    monkeypatch.chdir(toy_file.parent)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", ["vppsim", name, "toy.toml", "--jobs", "1", *arguments])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return ended.value.code, "".join(capsys.readouterr())

    return run
