"""Named columns of text, and how a user's name for a column is matched."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from scenarios.readers.basics.cells import BadCell, Cells, Mask, fold, listed
from sim.basics.arrays import IntArray
from sim.basics.errors import InputError, suggest


@dataclass(frozen=True)
class Table:
    """Named columns of text, with only the rows that hold data."""

    source: str
    names: list[str]
    columns: list[Cells]
    lines: IntArray
    units: list[str]  # the header's second row, or empty texts
    preamble: list[list[str]]
    dated: list[int]  # the columns that hold dates
    sheet: str | None = None
    point_is_decimal: bool = False  # the kind of file says so: comma-separated, or typed
    remarks: list[list[str]] = field(default_factory=list)  # the rows that are neither header nor data
    notes: list[str] = field(default_factory=list)

    def select(self, rows: Mask) -> "Table":
        keep = pa.array(rows)
        return replace(self, columns=[c.filter(keep) for c in self.columns], lines=self.lines[rows])

    def find(self, name: str) -> list[int]:
        """The columns that best answer to a name: exactly, but for spelling, or without their unit."""
        if numbered := re.fullmatch(r"(.+) #(\d+)", name):
            place = int(numbered[2])
            if same := [i for i, own in enumerate(self.names) if own == numbered[1]][place - 1 : place]:
                return same
        for spell in (str.strip, str.casefold, fold):
            if found := [i for i, own in enumerate(self.names) if spell(own) == spell(name) != ""]:
                return found
        return [i for i, own in enumerate(self.names) if fold(name) in _short_forms(own)]

    def index(self, name: str, key: str = "column") -> int:
        found = self.find(name)
        if len(found) == 1:
            return found[0]
        if found:
            choices = listed([self.title(i) for i in found])
            raise InputError(
                f"{self.source} has several columns that fit '{name}'. Set {key} to one of {choices}."
            )
        hint = suggest(name, self.names)
        hint = f"{hint} " if hint.startswith("Did") else ""
        raise InputError(f"{self.source} has no column '{name}'. {hint}Its columns are {listed(self.names)}.")

    def stated(self, key: str, is_value: Callable[[str], object]) -> list[tuple[str, str]]:
        """The remarks' keys that fit a pattern, each with its value: after a colon, beside it or below it."""
        found = []
        pattern = re.compile(rf"[#\s]*({key})(?: ?[(\[][^:=]*[)\]])?\s*(?:[:=]\s*(.*))?", re.IGNORECASE)
        for row, below in zip(self.remarks, [*self.remarks[1:], []], strict=False):
            for i, cell in enumerate(row):
                if keyed := pattern.fullmatch(cell):
                    near = (
                        [keyed[2]] if keyed[2] else [*filter(None, row[i + 1 : i + 2] + below[i : i + 1]), ""]
                    )
                    found.append((keyed[1], next(filter(is_value, near), near[0])))
        return found

    def title(self, column: int) -> str:
        """The name that picks this column and no other."""
        name = self.names[column]
        return name if self.names.count(name) == 1 else f"{name} #{self.names[: column + 1].count(name)}"


@contextmanager
def lines_of(table: Table) -> Iterator[None]:
    """Gives a bad cell's message its file and line."""
    try:
        yield
    except BadCell as error:
        raise InputError(f"{table.source}, line {table.lines[error.row]}: {error}") from None


def _short_forms(name: str) -> set[str]:
    """A name up to each of its brackets or dashes, such as `Solar` for `Solar - Actual Aggregated [MW]`."""
    cuts = [cut for found in re.finditer(r"[(\[)\]]| - ", name) for cut in found.span()]
    return {fold(name[:cut]) for cut in cuts} - {""}


def concatenate(tables: list[Table]) -> Table:
    """The rows of tables that have the same columns."""
    if len(tables) == 1:
        return tables[0]
    return replace(
        tables[0],
        columns=[pa.concat_arrays(parts) for parts in zip(*(table.columns for table in tables), strict=True)],
        lines=np.concatenate([table.lines for table in tables]),
        notes=[note for table in tables for note in table.notes],
    )
