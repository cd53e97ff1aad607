"""Dates in their many spellings, and whether a file has the day or the month first."""

import re
from datetime import date

import numpy as np

from scenarios.readers.basics.cells import BadCell, Cells, Distinct, distinct, fold
from scenarios.readers.basics.options import DateOrder, setting
from scenarios.readers.times.intervals import DAY_S

_WORD = r"[a-zà-ÿışğ]{3,12}"
DATE = (
    r"\d{4} ?[-/.年년] ?\d{1,2} ?[-/.月월] ?\d{1,2}[日일.]?|\d{4} \d\d? \d\d?|\d\d? \d\d? \d{4}"
    r"|\d{1,2} ?[-/.] ?\d{1,2} ?[-/.] ?(?:\d{4}\.?|\d\d)"
    rf"|\d{{1,2}}(?:st|nd|rd|th)?[-./ ]*(?:de )?{_WORD}[-./, ]*(?:de )?(?:\d{{4}}|\d\d)"
    rf"|{_WORD}[-./ ]+\d{{1,2}}(?:st|nd|rd|th)?[-/, ]+\d{{4}}"
    rf"|\d{{4}}[-/ ]{_WORD}[-/ ]\d{{1,2}}"
    r"|\d{4}-\d\d"
)
_ENGLISH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# `01.02` could be a number and `01-02` an hour, so those are dates only with a time of day after them.
NO_YEAR = rf"\d\d?/\d\d?|\d\d?\.\d\d?\.|\d\d?[-. ]+{_ENGLISH}|{_ENGLISH}[-. ]+\d\d?"
NO_YEAR_TIMED = r"\d\d?[-.]\d\d?"
LEAP_YEAR = 2000  # stands in for a missing year
COMPACT_DATE = r"(?:19|20)\d{6}"

# The first letters of each month in English, German, Spanish, Danish, Dutch, French, Italian, Portuguese
# and Turkish.
_MONTHS = (
    "jan ene gen oca", "feb fev sub", "mar mrz mae mrt maa", "apr abr avr nis", "may mai maj mei mag",
    "jun juin giu haz", "jul juil lug tem", "aug ago aou agu", "sep set eyl", "oct okt ott out eki",
    "nov kas marr", "dec dez dic ara",
)  # fmt: skip
_ORDERS: tuple[DateOrder, ...] = ("day_first", "month_first")
_Pairs = dict[str, tuple[int, int]]  # the first two numbers of each date that ends with its year


def date_s(text: str, order: DateOrder | None) -> int:
    """A date's midnight in seconds since 1970. Without an `order`, the day comes first in 01/02/2024."""
    plain = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\bde\b", "", text.lower())
    numbers = re.findall(r"\d+", plain)
    month_name = re.search(_WORD, plain)
    if month_name:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        month = str(_month_number(month_name[0]))
    elif len(numbers) == 1:
        year, month, day = text[:4], text[4:6], text[6:]
    elif len(numbers[0]) > 2:
        year, month, day = [*numbers, "1"][:3]  # 2024-01 stands for its first day
    elif order == "month_first":
        month, day, year = numbers
    else:
        day, month, year = numbers
    try:
        return (date(_full_year(year), int(month), int(day)) - date(1970, 1, 1)).days * DAY_S
    except ValueError:
        how = f" when read {order.replace('_', ' ')}" if order and not month_name else ""
        raise ValueError(
            f"'{text}' is not a date{how}. Correct it, or set {setting('date_order')}."
        ) from None


def _month_number(name: str) -> int:
    """From 1 to 12, or 0 if the name is not known."""
    fitting = [i for i, prefixes in enumerate(_MONTHS, 1) if fold(name).startswith(tuple(prefixes.split()))]
    return max(fitting, default=0)  # marraskuu is November


def _full_year(digits: str) -> int:
    """Two digits stand for a year from 1970 to 2069."""
    year = int(digits)
    if len(digits) > 2:
        return year
    return year + (2000 if year < 70 else 1900)


def find_date_order(dates: Cells, timed: bool, usual: DateOrder | None) -> tuple[DateOrder | None, list[str]]:
    """Finds out whether dates such as 01/02/2024 have the day or the month first, and gives notes.

    `timed` is whether they come with times of day, and `usual` is the publisher's habit. The order is None
    if it makes no difference.
    """
    column = distinct(dates)
    pairs = _leading_pairs(column.texts)
    if timed:
        _refuse_year_first(pairs)
    proven = _order_by_size(column, pairs)
    if proven:
        return proven, []
    open_dates = [text for text, (first, second) in pairs.items() if first != second]
    if not open_dates:
        return None, []

    # One row a date could as well be one row a month, so only finer data shows the order by its sequence.
    is_finer_than_daily = timed or len(dates) > 2 * len(column.texts)
    unbroken = _unbroken_orders(column.texts, pairs)
    if len(unbroken) == 1 and is_finer_than_daily:
        how = unbroken[0].replace("_", " ")
        return unbroken[0], [f"Dates were read {how}, since only then do the days follow one another."]
    if usual:
        return usual, []
    mend = setting("date_order", *_ORDERS)
    if all("." in text for text in pairs):
        return "day_first", [f"Dates with points were read day first. If they are not, set {mend}."]
    raise BadCell(
        column.first_row(open_dates[0]),
        f"'{open_dates[0]}' may have the day or the month first, and no other date decides it. Set {mend}.",
    )


def _leading_pairs(texts: list[str]) -> _Pairs:
    pairs = {}
    for text in texts:
        found = re.fullmatch(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+\d+\.?", text)
        if found:
            pairs[text] = (int(found[1]), int(found[2]))
    return pairs


def _refuse_year_first(pairs: _Pairs) -> None:
    """Refuses dates such as 24-01-31, which show themselves in that their last number varies most."""
    short = [text for text in pairs if not re.search(r"\d{4}", text)]
    first_numbers = {pairs[text][0] for text in short}
    last_numbers = {text[-2:] for text in short}
    if len(last_numbers) > max(len(first_numbers), 2):
        raise BadCell(0, f"'{short[0]}' seems to have the year first. Write years with four digits.")


def _order_by_size(column: Distinct, pairs: _Pairs) -> DateOrder | None:
    """The order that a number over 12 proves, if there is one."""
    day_first = next((text for text, (first, _) in pairs.items() if first > 12), None)
    month_first = next((text for text, (_, second) in pairs.items() if second > 12), None)
    if day_first and month_first:
        raise BadCell(
            max(column.first_row(day_first), column.first_row(month_first)),
            f"'{day_first}' has the day first and '{month_first}' the month. Write all dates one way.",
        )
    if day_first:
        return "day_first"
    return "month_first" if month_first else None


def _unbroken_orders(texts: list[str], pairs: _Pairs) -> list[DateOrder]:
    """The orders in which the dates are consecutive days."""
    if any(0 in pair for pair in pairs.values()):
        return []
    unbroken = []
    for order in _ORDERS:
        days_s = np.unique([date_s(text, order) for text in texts])
        if (np.diff(days_s) == DAY_S).all():
            unbroken.append(order)
    return unbroken
