"""From a column's text to numbers. The decimal mark is decided by the whole file, never by one value."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.readers.basics.cells import BadCell, Cells, distinct, each, filled, holds, listed, matches
from scenarios.readers.basics.options import Decimal, setting
from scenarios.readers.values.units import parse_unit
from sim.basics.arrays import Array

MISSING = (
    r"|-+|\.{1,3}|\?|n/?[ae]|n\.[ad]\.?|nan|null|none|nil|missing|<na>|k\.a\.|#n/[aovd]|#nv|#[a-z/0]+[!?]"
)
NUMBER = r"[-+(]?[€$£]? ?-?(?:\d[\d.,' ]*|[.,]\d+)(?:e[-+]?\d+)?[-)]? ?(?:[€$£%]|[kmg]wh?|eur)?"

_IS_MISSING = re.compile(MISSING, re.IGNORECASE)
_PARTS = re.compile(
    r"(?P<sign>[-+]?) ?(?P<before>[^\d.,+-]*?) ?(?P<inner_sign>-?)(?P<digits>\d(?:[\d.,' ]*[\d.,])?|[.,]\d+)"
    r"(?P<exponent>[eE][-+]?\d+)?(?P<minus>-?) ?(?P<after>(?:[^\d.,+-].*)?)"
)
_WRITTEN_WITH: dict[Decimal, re.Pattern[str]] = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[,' ]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,\d*)?"),
}
_SAMPLE_ROWS = 5_000


@dataclass(frozen=True)
class Numbers:
    values: Array
    unit: str | None = None  # if the cells carry one
    notes: list[str] = field(default_factory=list)


def parse_numbers(cells: Cells, decimal: Decimal | None, usual: Decimal | None, file: list[Cells]) -> Numbers:
    """`decimal` is the user's setting. Else the column decides, then the rest of the `file`, then `usual`."""
    if (values := _plain(cells)) is not None and "," not in (decimal, usual):
        whole = not holds(cells, ".")
        if decimal or whole or values[np.abs(values) < 1].any() or _shown_mark(cells[:200].to_pylist()):
            return Numbers(values)
    texts, codes = distinct(cells)
    mark = decimal or _shown_mark(texts)
    if not mark:
        open_text = next((text for text in texts if _digits(text).strip("0123456789' ")), None)
        if open_text:
            shown = {_shown_mark(distinct(column[:_SAMPLE_ROWS])[0]) for column in file} - {None}
            mark = shown.pop() if len(shown) == 1 else usual
            if not mark:
                raise BadCell(
                    int(np.argmax(codes == texts.index(open_text))),
                    f"'{open_text}' may have a decimal or a thousands mark, and no other number decides it. "
                    f"Set {setting('decimal', '.', ',')}.",
                )
    if (values := _regular(cells, mark or ".")) is not None:
        return Numbers(values)
    units: dict[str, None] = {}
    values = each(cells, lambda text: _number(text, mark or ".", units))
    if len(units) > 1:
        raise BadCell(0, f"the values are in several units: {listed(list(units))}. Write them in one.")
    errors = [text for text in texts if text.startswith("#")]
    notes = [f"Cells that hold {listed(errors)} were read as gaps."] if errors else []
    return Numbers(values, next(iter(units), None), notes)


def _plain(cells: Cells) -> Array | None:
    """The usual case, which Arrow reads at once."""
    try:
        valued = filled(cells)
        numbers = (cells if valued.all() else pc.if_else(pa.array(valued), cells, None)).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    values = np.array(numbers.to_numpy(zero_copy_only=False), dtype=np.float64)
    return None if np.isinf(values).any() else values


def _regular(cells: Cells, mark: Decimal) -> Array | None:
    """An export's numbers and gaps, without a loop in Python."""
    gaps = matches(cells, "|-|n/[ae]|nan")
    if not (gaps | matches(cells, f"-?{_WRITTEN_WITH[mark].pattern}")).all():
        return None
    digits = pc.replace_substring_regex(cells, f"[^0-9{mark}-]", "")
    return _plain(pc.if_else(pa.array(gaps), "", pc.replace_substring(digits, ",", ".")))


def _parts(text: str) -> re.Match[str] | None:
    if len(text) > 400:
        return None
    return _PARTS.fullmatch(f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text)


def _digits(text: str) -> str:
    """The part of a cell whose marks need deciding. With an exponent there are no thousands marks."""
    parts = _parts(text)
    if not parts or parts["exponent"]:
        return ""
    label = parts["before"] or parts["after"]
    return "" if label and not parse_unit(label) else parts["digits"]


def _shown_mark(texts: Iterable[str]) -> Decimal | None:
    """The decimal mark of the first number that can be read only one way."""
    for text in texts:
        if ("." in text or "," in text) and (digits := _digits(text)):
            fitting = [mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(digits)]
            if len(fitting) == 1:
                return fitting[0]
    return None


def _number(text: str, mark: Decimal, units: dict[str, None]) -> float:
    if _IS_MISSING.fullmatch(text):
        return np.nan
    unreadable = f"'{text[:80]}' is not a number. Correct it, or leave the cell empty for a gap."
    if not (parts := _parts(text)):
        raise ValueError(unreadable)
    if label := parts["before"] + parts["after"]:
        if not parse_unit(label):
            raise ValueError(unreadable)
        units[label] = None
    digits = parts["digits"]
    if parts["exponent"]:
        mark = "," if "," in digits else "."
    if not _WRITTEN_WITH[mark].fullmatch(digits):
        raise ValueError(
            f"'{text[:80]}' is not a number with '{mark}' as the decimal mark. Write all numbers one way, "
            f"or set {setting('decimal')}."
        )
    value = float(re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + (parts["exponent"] or ""))
    signs = parts["sign"] + parts["inner_sign"] + parts["minus"]
    if len(signs) > 1 or np.isinf(value):
        raise ValueError(unreadable)
    return -value if signs == "-" else value
