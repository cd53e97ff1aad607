"""A study's folder: its results, and each finished run under its fingerprint."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypedDict

import pandas as pd

from sim.basics.errors import InputError
from vppsim.folder import INPUTS, REPORT, RUN_FILES, SCENARIO
from vppsim.folder.disk import locked, read_json, remove, write_json, write_whole
from vppsim.folder.provenance import holds_run, write_scenario
from vppsim.scenario import Scenario
from vppsim.studies.record import Record
from vppsim.studies.run_figures import RunFigures
from vppsim.text import as_text

RESULTS = "results.csv"
RECORD = "study.json"
FINISHED = "finished"
_OWNER = "owner.json"  # in FINISHED
BEFORE_FORMAT_3 = "0.2.0 or earlier"  # such a study does not name its version

_RESULT_FILES = (RECORD, RESULTS, *RUN_FILES)
_FINISHED_RUN_PATTERN = "[0-9a-f]" * 32 + ".json"


class _Owner(TypedDict):
    """Which study a folder belongs to."""

    kind: str
    name: str  # of the scenario
    varied: list[str]  # the keys of a sweep


class StudyFolder:
    """Reads and writes a study's files. With None for a path it keeps nothing."""

    def __init__(self, path: Path | None) -> None:
        self._path = path

    def read_run(self, key: str) -> RunFigures | None:
        """The figures of a run that was finished earlier, if the folder has them."""
        if self._path is None:
            return None
        try:
            return RunFigures.model_validate_json((self._path / FINISHED / f"{key}.json").read_bytes())
        except (OSError, ValueError):  # a damaged file only means that the run is done again
            return None

    def write_run(self, key: str, figures: RunFigures) -> None:
        """Keeps a finished run, so that a repeat of the study can skip it."""
        if self._path:
            write_whole(self._path / FINISHED / f"{key}.json", figures.model_dump_json())

    def earlier_version(self) -> str | None:
        """The version of vppsim whose results the folder holds, or None if it holds none that can be read."""
        if self._path is None:
            return None
        try:
            return str(read_json(self._path / RECORD).get("vppsim", BEFORE_FORMAT_3))
        except InputError:
            return None

    def write_results(
        self, table: pd.DataFrame, record: Record, scenario: Scenario, inputs: Mapping[str, Any]
    ) -> None:
        """Writes `results.csv` and `study.json`, and the scenario and `inputs.json` that they came from."""
        if self._path:
            remove(self._path / REPORT)  # it shows the earlier results
            write_scenario(scenario, self._path / SCENARIO, is_varied=True)
            write_json(self._path / INPUTS, inputs)
            write_whole(self._path / RESULTS, _as_csv(table))
            write_json(self._path / RECORD, record)


def _as_csv(table: pd.DataFrame) -> str:
    """The table as CSV in which no name or cell can act as a spreadsheet's formula."""

    def guarded(cell: Any) -> Any:
        return as_text(cell) if isinstance(cell, str) else cell

    columns = {}
    for name, column in table.items():
        is_numeric = pd.api.types.is_numeric_dtype(column)
        columns[as_text(name)] = column if is_numeric else column.astype(object).map(guarded)
    # With this line ending, a lone carriage return in a cell is quoted too.
    return str(pd.DataFrame(columns).to_csv(index=False, lineterminator="\r\n"))


@contextmanager
def open_study_folder(
    out: str | Path | None, kind: str, name: str, varied_keys: Sequence[str], overwrite: bool
) -> Iterator[StudyFolder]:
    """Locks the folder for this study, after checking that it holds no other results."""
    if out is None:
        yield StudyFolder(None)
        return
    folder = Path(out)
    with locked(folder, go_on="repeat the study"):
        _claim(folder, _Owner(kind=kind, name=name, varied=list(varied_keys)), overwrite)
        yield StudyFolder(folder)


def _claim(folder: Path, study: _Owner, overwrite: bool) -> None:
    if overwrite:
        for name in _RESULT_FILES:
            remove(folder / name)
        for path in list((folder / FINISHED).glob(_FINISHED_RUN_PATTERN)):
            remove(path)
    else:
        others = _other_contents(folder, study)
        if others:
            raise InputError(f"{folder} holds {others}. Use --overwrite to replace that, or another --out.")
    (folder / FINISHED).mkdir(exist_ok=True)
    write_json(folder / FINISHED / _OWNER, study)


def _other_contents(folder: Path, study: _Owner) -> str | None:
    """Words for what the folder holds that is not this study's, if anything.

    A study may change and grow in its folder. Another command, scenario or set of keys may not move in.
    """
    owner_file = folder / FINISHED / _OWNER
    holds_a_study = owner_file.exists() and not holds_run(folder)
    if not holds_a_study:
        found = [name for name in _RESULT_FILES if (folder / name).exists()]
        return f"other results ({found[0]})" if found else None

    owner = read_json(owner_file)
    if owner.get("kind") != study["kind"] or owner.get("name") != study["name"]:
        return f"another study ({owner.get('kind')} of '{owner.get('name')}')"
    earlier_keys = owner.get("varied") or []
    if earlier_keys and not any(key in earlier_keys for key in study["varied"]):
        return f"a sweep over other keys ({', '.join(map(str, earlier_keys))})"
    return None
