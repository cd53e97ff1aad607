import sys

import pytest

from vppsim import cli


@pytest.fixture
def vppsim_command(monkeypatch, capsys, tmp_path):
    """Runs the command line in this process, from `tmp_path`. Returns its exit status and output."""

    def call(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["vppsim", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            cli.run_app()
        return stop.value.code, "".join(capsys.readouterr())

    return call
