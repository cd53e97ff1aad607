"""Files that stack several series: choosing one, and refusing to blend them."""

import re

import numpy as np

from scenarios.readers.basics.cells import Mask, distinct, fold, listed, matches
from scenarios.readers.basics.options import setting
from scenarios.readers.basics.table import Table
from scenarios.readers.publishers.formats import Format, named
from scenarios.readers.values.numbers import MISSING, NUMBER
from sim.basics.arrays import IntArray
from sim.basics.errors import InputError


class NoRows(InputError):
    """The filter leaves nothing of this table, which is no fault if another file has the rows."""


def filter_rows(table: Table, where: dict[str, str | int]) -> Table:
    for key, wanted in where.items():
        column = table.index(key, "the key in where")
        texts, codes = distinct(table.columns[column])
        if not (keep := _fitting(texts, str(wanted))).any():
            raise NoRows(
                f"{table.source} has no row where {table.names[column]} is '{wanted}'. "
                f"Choose from {listed(sorted(texts))}."
            )
        table = table.select(keep[codes])
    return table


def _fitting(texts: list[str], wanted: str) -> Mask:
    """Exactly, else but for spelling, else by the last word: `DK1` for `BZN|DK1`, `1` for `Sequence 1`."""
    alike = np.array([text.casefold() == wanted.strip().casefold() for text in texts])
    if not alike.any() and not re.fullmatch(NUMBER, wanted):
        alike = np.array([fold(text) == fold(wanted) != "" for text in texts])
    if alike.any():
        return alike
    ending = re.compile(rf"(?:.*\||(?:sequence )+){re.escape(wanted.strip())}", re.IGNORECASE)
    return np.array([ending.fullmatch(text) is not None for text in texts])


def single_labels(table: Table, format: Format) -> dict[str, str]:
    """What the format's labels say of these rows. They must all say the same."""
    columns = [i for label in format.labels for i in named(table, label)]
    texts = {i: {fold(text): text for text in distinct(table.columns[i])[0]} for i in columns}
    if mixed := [i for i in columns if len(texts[i]) > 1]:
        raise _stack_error(table, format, mixed)
    return {table.names[i]: next(iter(texts[i].values())) for i in columns}


def refuse_overlapping_stack(
    table: Table, format: Format, pairs: tuple[IntArray, IntArray], ignored: set[int], coarse: bool
) -> None:
    """Refuses rows that share their time and differ in a label, even if their values agree.

    Stamps are `coarse` if they are dates or numbered hours, which the label might divide.
    """
    first, second = pairs
    if len(first) * 10 < len(table.lines) and len(first) <= 12:
        return  # a few repeats are slips or clock changes, and are judged by their values
    depth = np.ceil(len(table.lines) / (len(table.lines) - len(first)))
    words, numbers = [], []
    for i, cells in enumerate(table.columns):
        if i in ignored or not first.size:
            continue
        texts, codes = distinct(cells)
        if (codes[first] != codes[second]).mean() > 0.25:
            if not matches(cells, f"{NUMBER}|{MISSING}").all():
                words.append(i)
            elif all(map(str.isdigit, texts)) and len(texts) <= min(
                depth + 1, len(codes) // (1 if coarse else 2)
            ):
                numbers.append(i)  # such as the number of a turbine
    if words or numbers:
        raise _stack_error(table, format, words or numbers, coarse)


def _stack_error(table: Table, format: Format, columns: list[int], coarse: bool = False) -> InputError:
    """It suggests no value, since only the user knows which is wanted."""
    texts = {table.names[i]: sorted(distinct(table.columns[i])[0]) for i in columns[:5]}
    choices = "; ".join(f"{name} is one of {listed(found)}" for name, found in texts.items())
    name = next(iter(texts))
    key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else f'"{name}"'
    mend = f'one with where = {{ {key} = "..." }} (--where "{name}=..."). {format.advice}'.strip()
    counts = set(texts[name]) == {str(n + 1) for n in range(len(texts[name]))} and not format.labels
    if counts or (coarse and all(re.search(r"\d", text) for text in texts[name])):
        return InputError(
            f"{table.source} has several rows for each time: {choices}. If {name} numbers parts of the "
            f"day or hour, set {setting('period_column', name)}. Only if it names separate series, "
            f"choose {mend}"
        )
    return InputError(f"{table.source} stacks several series: {choices}. Choose {mend}")
