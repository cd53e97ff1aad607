"""Columns of text, held by Arrow so that a whole column is examined in one call."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa  # pandas has loaded it already
import pyarrow.compute as pc
from numpy.typing import NDArray

from sim.basics import limits
from sim.basics.arrays import Array, IntArray
from sim.basics.errors import InputError
from sim.basics.limits import MAX_COLUMNS

Cells: TypeAlias = Any  # a pyarrow string array without nulls
Mask = NDArray[np.bool_]

_FEW = 400  # below this many cells, compiling a pattern for Arrow costs more than it saves
_LOOKALIKES = str.maketrans("\u2212\u2013\u2014\u2010\u2019", "----'", "\ufeff\u200b\u200e\u200f")


class BadCell(Exception):
    """One cell cannot be read. The caller knows the file and the line."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


@dataclass(frozen=True)
class Grid:
    """Every cell of a text file or sheet, before anything is known of its header."""

    source: str
    columns: list[Cells]
    separator: str | None = None
    sheet: str | None = None
    typed: bool = False  # the cells were numbers and times, so their decimal mark is the point
    about: list[list[str]] = field(default_factory=list)  # what the file says beside the cells, as a preamble

    def rows(self, chosen: Sequence[int] | IntArray) -> list[list[str]]:
        indices = pa.array(chosen, pa.int64())
        return [list(row) for row in zip(*(c.take(indices).to_pylist() for c in self.columns), strict=True)]


def check_size(source: str, rows: int, width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"{source} has {width:,} columns; the limit is {MAX_COLUMNS:,}. Keep fewer.")
    if rows * width * 8 > limits.MAX_UNPACKED_BYTES:
        raise InputError(
            f"{source} spans {rows:,} rows by {width:,} columns; the limit is "
            f"{limits.MAX_UNPACKED_BYTES // 8:,} cells. Keep only the columns and years that you need."
        )


def to_columns(source: str, rows: Sequence[Sequence[str]]) -> list[Cells]:
    """Ragged rows as columns of equal length."""
    width = max(map(len, rows), default=0)
    check_size(source, len(rows), width)
    return [pa.array([row[i] if i < len(row) else "" for row in rows], pa.string()) for i in range(width)]


def tidy(cells: Cells) -> Cells:
    """Without stray spaces, and with one spelling for characters that look alike."""
    if (foreign := pc.invert(pc.string_is_ascii(cells))).true_count:
        texts, codes = distinct(cells.filter(foreign))
        plain = [_plain(text) for text in texts]
        cells = pc.replace_with_mask(cells, foreign, pa.array(plain, pa.string()).take(codes))
    return pc.ascii_trim_whitespace(cells)


def _plain(text: str) -> str:
    text = re.sub(r"(?<=[0-9])(?=[⁰¹²³⁴-⁹])", "^", text)  # or else 10³ would become 103
    return unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)


def distinct(cells: Cells) -> tuple[list[str], IntArray]:
    """The different texts in order of appearance, and for each cell the index of its own."""
    encoded = cells.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.int64)


def each(cells: Cells, parse: Callable[[str], float]) -> Array:
    """Parses every different text once."""
    texts, codes = distinct(cells)
    parsed = np.empty(len(texts))
    for code, text in enumerate(texts):
        try:
            parsed[code] = parse(text)
        except ValueError as error:
            raise BadCell(int(np.argmax(codes == code)), str(error)) from None
    return parsed[codes]


def matches(cells: Cells, pattern: str) -> Mask:
    """Which cells are wholly `pattern`, in any letter case."""
    if len(cells) < _FEW:
        match = re.compile(pattern, re.IGNORECASE).fullmatch
        return np.array([match(text) is not None for text in cells.to_pylist()], dtype=bool)
    found = pc.match_substring_regex(cells, f"^(?:{pattern})$", ignore_case=True)
    return np.asarray(found.to_numpy(zero_copy_only=False), dtype=bool)


def holds(cells: Cells, character: str) -> bool:
    """Whether any cell has this character."""
    # Arrow keeps all cells' bytes together, perhaps with those of other rows. Mostly that settles it.
    if (data := cells.buffers()[2]) is None or character.encode() not in data.to_pybytes():
        return False
    return any(pc.any(pc.match_substring(part, character)).as_py() for part in (cells[:_FEW], cells))


def filled(cells: Cells) -> Mask:
    return np.asarray(pc.binary_length(cells).to_numpy() > 0, dtype=bool)


def fold(name: str) -> str:
    """A name without case, accents, spaces and punctuation. A leading sign stays: it tells prices apart."""
    name = unicodedata.normalize("NFKD", name.strip().casefold().replace("€", "eur").replace("ı", "i"))
    return (name[0] if name.startswith(("+", "-")) else "") + "".join(filter(str.isalnum, name))


def words_of(name: str) -> str:
    """A name in lower case, with a space where a capital began a word."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()


def listed(choices: Sequence[str], most: int = 30) -> str:
    shown = ", ".join(f"'{choice[:80]}'" for choice in choices[:most])
    return shown + (f" and {len(choices) - most:,} more" if len(choices) > most else "")
