"""The public names load lazily, and are still what help(), pickle and a fresh process expect."""

import inspect
import pickle
import pydoc
import subprocess
import sys

import pytest

import vppsim
from tests.plants import gas, small

JOBS = ["run", "optimum", "explain", "bid", "plan", "backtest", "compare", "sweep", "size"]

IN_A_FRESH_PROCESS = """
import pickle, sys
run = pickle.load(sys.stdin.buffer)
print("gas" in [trace.name for trace in run.plot().data], "<table>" in run._repr_html_())
print(run.explain("2024-01-02").summary["profit"])
"""


@pytest.mark.parametrize("name", JOBS)
def test_a_job_can_be_pickled_and_shows_its_own_arguments(name):
    job = getattr(vppsim, name)
    assert pickle.loads(pickle.dumps(job)) is job
    assert "overwrite: bool = False" in pydoc.render_doc(job)
    assert callable(inspect.signature(job).return_annotation._repr_html_)


def test_a_run_draws_and_explains_itself_after_it_is_opened_and_unpickled(tmp_path):
    scenario = small([60] * 48, assets={"gas": gas()}, controller={"kind": "perfect"})
    assert isinstance(vppsim.run(scenario, out=tmp_path), vppsim.Run)
    pickled = pickle.dumps(vppsim.open_run(tmp_path))
    done = subprocess.run([sys.executable, "-c", IN_A_FRESH_PROCESS], input=pickled, capture_output=True)
    # 4 MW of gas at a cost of 50 sells at 60, for 24 hours.
    assert done.stdout.split() == [b"True", b"True", b"960.0"], done.stderr
