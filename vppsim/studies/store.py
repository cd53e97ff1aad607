"""A study's folder: its results, and each finished run under its fingerprint."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from sim.basics.errors import InputError
from vppsim.folder import INPUTS, REPORT, RUN_FILES
from vppsim.folder.disk import locked, read_json, remove, write_json, write_whole
from vppsim.studies.measures import Outcome
from vppsim.studies.record import Record
from vppsim.text import as_text

RESULTS = "results.csv"
RECORD = "study.json"
FINISHED = "finished"
_OWNER = "owner.json"  # in FINISHED: which study the folder belongs to

_RESULT_FILES = (RECORD, RESULTS, *RUN_FILES)


class Store:
    """Without a folder it keeps nothing."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    def recall(self, key: str) -> Outcome | None:
        if self._folder:
            with suppress(OSError, ValueError):  # a damaged file only means that the run is done again
                return Outcome.model_validate_json((self._folder / FINISHED / f"{key}.json").read_bytes())
        return None

    def keep(self, key: str, outcome: Outcome) -> None:
        if self._folder:
            write_whole(self._folder / FINISHED / f"{key}.json", outcome.model_dump_json())

    def finish(self, table: pd.DataFrame, record: Record) -> None:
        if self._folder:
            remove(self._folder / REPORT)  # it shows the earlier results
            write_whole(self._folder / RESULTS, _as_csv(table))
            write_json(self._folder / RECORD, record)


def _as_csv(table: pd.DataFrame) -> str:
    def guarded(cell: Any) -> Any:
        return as_text(cell) if isinstance(cell, str) else cell

    columns = {
        as_text(name): column if pd.api.types.is_numeric_dtype(column) else column.astype(object).map(guarded)
        for name, column in table.items()
    }
    # With this line ending, a lone carriage return in a cell is quoted too.
    return str(pd.DataFrame(columns).to_csv(index=False, lineterminator="\r\n"))


@contextmanager
def open_store(
    out: str | Path | None, kind: str, name: str, varied: Sequence[str], overwrite: bool
) -> Iterator[Store]:
    """Holds the folder for this study alone."""
    if out is None:
        yield Store(None)
        return
    with locked(folder := Path(out), go_on="repeat the study"):
        _claim(folder, {"kind": kind, "name": name, "varied": list(varied)}, overwrite)
        yield Store(folder)


def _claim(folder: Path, study: dict[str, Any], overwrite: bool) -> None:
    """A study may change and grow in its folder. Another command, scenario or set of keys may not."""
    owner, held = folder / FINISHED / _OWNER, None
    if overwrite:
        for path in (*map(folder.joinpath, _RESULT_FILES), *owner.parent.glob(f"{'[0-9a-f]' * 32}.json")):
            remove(path)
    elif owner.exists() and not (folder / INPUTS).exists():
        stored = read_json(owner)
        keys = stored.get("varied") or []
        if (stored.get("kind"), stored.get("name")) != (study["kind"], study["name"]):
            held = f"another study ({stored.get('kind')} of '{stored.get('name')}')"
        elif keys and not any(key in keys for key in study["varied"]):
            held = f"a sweep over other keys ({', '.join(map(str, keys))})"
    elif found := [name for name in _RESULT_FILES if (folder / name).exists()]:
        held = f"other results ({found[0]})"
    if held:
        raise InputError(f"{folder} holds {held}. Use --overwrite to replace that, or another --out.")
    owner.parent.mkdir(exist_ok=True)
    write_json(owner, study)
