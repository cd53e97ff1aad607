import numpy as np
import pandas as pd
import pytest

from scenarios.readers import read_series


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    """Reads text, bytes or a list of lines as a file."""
    return lambda content, column=None, **options: read_series(write(content), column, **options)


@pytest.fixture
def expect():
    """Asserts that a series has these values at even steps from `first`, in UTC. None is a gap."""

    def expect(series, first, values, minutes=60):
        times = pd.date_range(first, periods=len(values), freq=f"{minutes}min", tz="UTC")
        assert list(series.index) == list(times)
        np.testing.assert_array_equal(series.to_numpy(), np.array(list(values), dtype=float))

    return expect
