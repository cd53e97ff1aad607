"""Where a table states the unit of a column."""

import re

from scenarios.readers.basics.cells import distinct, fold, listed
from scenarios.readers.basics.options import setting
from scenarios.readers.basics.table import Table
from scenarios.readers.publishers.formats import Format
from scenarios.readers.values.units import PRICE_WORD, parse_unit, unit_in
from sim.basics.errors import InputError

_UNIT = "units?|uom|unit.?of.?measure(?:ment)?|einheit|unidade?|unit[aeéà]|enhe[dt]|eenheid"
_CURRENCY = "currency|w[aä]hrung|valuta|moneda|devise"


def unit_of(table: Table, format: Format, column: int, in_cells: str | None) -> str | None:
    """Finds a column's unit: in its header, the row below it, its cells, another column or the remarks.

    Each may give only a part, such as the currency. `in_cells` is the unit written beside the numbers.
    """
    name = table.names[column]
    by_publisher = format.unit(name)
    if by_publisher:
        return _unit(by_publisher) or by_publisher
    stated = [table.units[column], in_cells or "", *_in_columns(table, column), *_in_remarks(table, name)]
    texts = [name, *(_bracketed(text) for text in stated if 0 < len(text) < 200)]
    first = next(filter(None, map(unit_in, texts)), None)
    if first and not _lacks_a_part(first, name):
        return first
    return unit_in(" ".join(texts))


def _lacks_a_part(text: str, column_name: str) -> bool:
    """Whether the unit of a price lacks its currency, or what it is paid for."""
    unit = parse_unit(text)
    if not unit:
        return False
    is_price = unit.money is not None or re.search(PRICE_WORD, column_name, re.IGNORECASE)
    return bool(is_price) and not (unit.money and unit.target)


def _bracketed(text: str) -> str:
    return text if "(" in text or "[" in text else f"({text})"


def _unit(text: str) -> str | None:
    return unit_in(_bracketed(text))


def _in_columns(table: Table, column: int) -> list[str]:
    """The units that other columns hold: those on the right before those on the left, the nearest first."""
    name = table.names[column]
    may_be_money = re.search(f"{PRICE_WORD}|value", name, re.IGNORECASE)
    others = [*range(column + 1, len(table.names)), *reversed(range(column))]
    stated = []
    for i in others:
        title = fold(table.names[i])
        first_cell = table.columns[i][0].as_py()
        holds_units = (
            (may_be_money and re.fullmatch(_CURRENCY, title))
            or re.fullmatch(_UNIT, title)
            or (re.search(r"[kMG]W", first_cell) and parse_unit(first_cell))
        )
        if not holds_units:
            continue
        texts = list(filter(_unit, distinct(table.columns[i]).texts))
        if len(texts) > 1 and not unit_in(name):
            raise InputError(
                f"{table.source} mixes the units {listed(texts)}. Choose one with {setting('where')}."
            )
        stated += texts[:1]
    return stated


def _in_remarks(table: Table, name: str) -> list[str]:
    """The units in the remarks: under the column's name, in a legend, under `Unit`, or ending a title."""
    if not table.remarks:
        return []  # saves compiling patterns for each name
    own = re.escape(name)
    prose = "\n".join(row[0] for row in table.remarks if row and not any(row[1:]))
    under_name = [remark.value for remark in table.stated(rf"{own}(?: units?)?", _unit)]
    in_legend = re.findall(rf"(?m)^[#\s]*(?:\d+\. )?{own}(?:\.| {{2}}).*(\([^()]+\))$", prose)
    under_key = [remark.value for remark in table.stated(f"{_UNIT}|{_CURRENCY}", _unit)]
    in_titles = re.findall(r"(?m)^[^:=\n]*(?: (?:in|en|i) | ?[(\[])([^ ()\[\]]*Wh?)[)\]]?\.?$", prose)
    if len(set(in_titles)) > 1:
        in_titles = []
    return under_name + in_legend + under_key + in_titles
