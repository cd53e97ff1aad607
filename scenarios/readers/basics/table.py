"""Named columns of text, and how a user's name for a column is matched."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from scenarios.readers.basics.cells import BadCell, Cells, Mask, fold, listed
from sim.basics.arrays import IntArray
from sim.basics.errors import InputError, suggest


class Remark(NamedTuple):
    """A key and its value in the lines around a table, such as `Time Zone: UTC`."""

    key: str
    value: str


@dataclass(frozen=True)
class Table:
    """Named columns of text, with only the rows that hold data."""

    source: str
    names: list[str]
    columns: list[Cells]
    lines: IntArray  # each row's line in the file, from 1
    units: list[str]  # the header's second row, or empty texts
    preamble: list[list[str]]  # the rows above the data
    dated: list[int]  # the columns that hold dates
    sheet: str | None = None
    point_is_decimal: bool = False  # the kind of file says so: comma-separated, or typed
    remarks: list[list[str]] = field(default_factory=list)  # the rows that are neither header nor data
    notes: list[str] = field(default_factory=list)

    def select(self, rows: Mask) -> "Table":
        """The table with only the rows that the mask marks."""
        keep = pa.array(rows)
        return replace(self, columns=[c.filter(keep) for c in self.columns], lines=self.lines[rows])

    def find(self, name: str) -> list[int]:
        """The columns that best answer to a name: exactly, but for spelling, or without their unit.

        `Price #2` picks the second of several columns called `Price`.
        """
        numbered = re.fullmatch(r"(.+) #(\d+)", name)
        if numbered:
            namesakes = [i for i, own in enumerate(self.names) if own == numbered[1]]
            number = int(numbered[2])
            if 1 <= number <= len(namesakes):
                return [namesakes[number - 1]]
        for spell in (str.strip, str.casefold, fold):
            wanted = spell(name)
            found = [i for i, own in enumerate(self.names) if spell(own) == wanted]
            if wanted and found:
                return found
        return [i for i, own in enumerate(self.names) if fold(name) in _short_forms(own)]

    def index(self, name: str, key: str = "column") -> int:
        """The one column that answers to a name. If several do, the error tells the user to set `key`."""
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

    def stated(self, key: str, is_value: Callable[[str], object]) -> list[Remark]:
        """The remarks whose key fits the pattern `key`.

        A value stands after a colon, beside its key or below it. `is_value` chooses between the last two.
        """
        found = []
        pattern = re.compile(rf"[#\s]*({key})(?: ?[(\[][^:=]*[)\]])?\s*(?:[:=]\s*(.*))?", re.IGNORECASE)
        rows_below = [*self.remarks[1:], []]
        for row, below in zip(self.remarks, rows_below, strict=False):
            for i, cell in enumerate(row):
                keyed = pattern.fullmatch(cell)
                if not keyed:
                    continue
                neighbours = row[i + 1 : i + 2] + below[i : i + 1]
                candidates = [keyed[2]] if keyed[2] else [*filter(None, neighbours), ""]
                value = next(filter(is_value, candidates), candidates[0])
                found.append(Remark(keyed[1], value))
        return found

    def title(self, column: int) -> str:
        """The name that picks this column and no other."""
        name = self.names[column]
        return name if self.names.count(name) == 1 else f"{name} #{self.names[: column + 1].count(name)}"


@contextmanager
def lines_of(table: Table) -> Iterator[None]:
    """Turns a `BadCell` raised inside the block into an InputError that names the file and the line."""
    try:
        yield
    except BadCell as error:
        raise InputError(f"{table.source}, line {table.lines[error.row]}: {error}") from None


def _short_forms(name: str) -> set[str]:
    """A name up to each of its brackets or dashes, such as `Solar` for `Solar - Actual Aggregated [MW]`."""
    cuts = [cut for found in re.finditer(r"[(\[)\]]| - ", name) for cut in found.span()]
    return {fold(name[:cut]) for cut in cuts} - {""}


def concatenate(tables: list[Table]) -> Table:
    """Joins tables that have the same columns, one below another."""
    if len(tables) == 1:
        return tables[0]
    return replace(
        tables[0],
        columns=[pa.concat_arrays(parts) for parts in zip(*(table.columns for table in tables), strict=True)],
        lines=np.concatenate([table.lines for table in tables]),
        notes=[note for table in tables for note in table.notes],
    )
