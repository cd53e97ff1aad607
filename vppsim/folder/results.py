"""Folders that are written in one go: those of a bid, a plan, an explanation and a back-test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from sim.basics.errors import InputError
from vppsim.folder import REPORT
from vppsim.folder.disk import locked, remove, write_json, write_whole
from vppsim.text import as_text, from_text


@dataclass(frozen=True)
class Results:
    """Making one refuses a folder that is taken, so do that before the work."""

    out: str | Path | None
    names: Sequence[str]  # all that it may hold beside its report. The first marks it as finished
    overwrite: bool

    def __post_init__(self) -> None:
        self._refuse_if_taken()

    @property
    def folder(self) -> Path | None:
        return None if self.out is None else Path(self.out)

    def _refuse_if_taken(self) -> None:
        if (folder := self.folder) is None or self.overwrite:
            return
        for name in (*self.names, REPORT):
            if (folder / name).exists():
                raise InputError(f"{self.out} holds {name}. Use --overwrite to replace it, or another --out.")

    def write(self, files: Mapping[str, object]) -> None:
        """A table becomes CSV, text stays as it is, None is left out, and the rest becomes JSON."""
        if (folder := self.folder) is None:
            return
        with locked(folder, go_on="repeat the command with --overwrite"):
            self._refuse_if_taken()
            for name in (*self.names, REPORT):
                remove(folder / name)
            for name in reversed(self.names):
                if isinstance(content := files.get(name), pd.DataFrame):
                    content = content.rename(columns=as_text).to_csv(
                        date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n"
                    )
                if isinstance(content, str):
                    write_whole(folder / name, content)
                elif content is not None:
                    write_json(folder / name, content)


def read_table(path: Path, index: str | list[str] = "time") -> pd.DataFrame:
    """One that `Results.write` wrote."""
    table = pd.read_csv(path).rename(columns=from_text)
    if "time" in table:
        table["time"] = pd.to_datetime(table["time"], utc=True)
    return table.set_index(index)
