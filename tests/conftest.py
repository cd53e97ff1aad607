import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds `acceptance/`, `data/` and `formats/`."""
    if not (folder := os.environ.get("VPPSIM_DATA")):
        pytest.skip("VPPSIM_DATA does not name a folder of real data")
    return Path(folder)
