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
    """From the header, the row below it, the cells, another column or the remarks. They may share it."""
    name = table.names[column]
    if own := format.unit(name):
        return _unit(own) or own
    stated = [table.units[column], in_cells or "", *_in_columns(table, column), *_in_remarks(table, name)]
    texts = [name, *(_bracketed(text) for text in stated if 0 < len(text) < 200)]
    first = next(filter(None, map(unit_in, texts)), None)
    unit = parse_unit(first or "")
    is_price = re.search(PRICE_WORD, name, re.IGNORECASE)
    is_whole = unit and (unit.money and unit.target if is_price or unit.money is not None else True)
    return first if is_whole or (first and not unit) else unit_in(" ".join(texts))


def _bracketed(text: str) -> str:
    return text if "(" in text or "[" in text else f"({text})"


def _unit(text: str) -> str | None:
    return unit_in(_bracketed(text))


def _in_columns(table: Table, column: int) -> list[str]:
    """The nearest first, and those on the right before those on the left."""
    name, stated = table.names[column], []
    for i in sorted(set(range(len(table.names))) - {column}, key=lambda i: (i < column, abs(i - column))):
        title, first = fold(table.names[i]), table.columns[i][0].as_py()
        is_currency = re.fullmatch(_CURRENCY, title) and re.search(f"{PRICE_WORD}|value", name, re.IGNORECASE)
        if is_currency or re.fullmatch(_UNIT, title) or (re.search(r"[kMG]W", first) and parse_unit(first)):
            texts = list(filter(_unit, distinct(table.columns[i])[0]))
            if len(texts) > 1 and not unit_in(name):
                raise InputError(
                    f"{table.source} mixes the units {listed(texts)}. Choose one with {setting('where')}."
                )
            stated += texts[:1]
    return stated


def _in_remarks(table: Table, name: str) -> list[str]:
    """Under the column's name, in a legend, under a key such as `Unit`, or at the end of a title."""
    if not table.remarks:
        return []  # saves compiling patterns for each name
    own = re.escape(name)
    lines = [row[0] for row in table.remarks if row and not any(row[1:])]
    stated = [text for _, text in table.stated(rf"{own}(?: units?)?", _unit)]
    stated += re.findall(rf"(?m)^[#\s]*(?:\d+\. )?{own}(?:\.| {{2}}).*(\([^()]+\))$", "\n".join(lines))
    stated += [text for _, text in table.stated(f"{_UNIT}|{_CURRENCY}", _unit)]
    titles = re.findall(r"(?m)^[^:=\n]*(?: (?:in|en|i) | ?[(\[])([^ ()\[\]]*Wh?)[)\]]?\.?$", "\n".join(lines))
    return stated + titles * (len(set(titles)) == 1)
