"""The scenario file as TOML."""

import pytest

from scenarios.document import read_document
from sim.basics.errors import InputError


def test_a_name_like_a_line_number_does_not_mislead_the_message(tmp_path):
    path = tmp_path / "twice.toml"
    path.write_text('[assets."line 12"]\n[assets."line 12"]  # again\n')
    with pytest.raises(InputError, match=r"The line reads: .*# again"):
        read_document(path)
