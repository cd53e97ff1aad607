"""Dates in their many spellings, and whether a file has the day or the month first."""

import re
from datetime import date

import numpy as np

from scenarios.readers.basics.cells import BadCell, Cells, distinct, fold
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


def date_s(text: str, order: DateOrder | None) -> int:
    plain = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\bde\b", "", text.lower())
    numbers, word = re.findall(r"\d+", plain), re.search(_WORD, plain)
    if word:
        fitting = [i for i, m in enumerate(_MONTHS, 1) if fold(word[0]).startswith(tuple(m.split()))]
        month = max(fitting, default=0)  # marraskuu is November
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        numbers = [year, str(month), day]
    elif len(numbers) == 1:
        numbers = [text[:4], text[4:6], text[6:]]
    elif len(numbers[0]) <= 2:
        numbers = [numbers[2], *numbers[:2]] if order == "month_first" else numbers[::-1]
    y, m, d = (*map(int, numbers), 1)[:3]
    y += 0 if len(numbers[0]) > 2 else 2000 if y < 70 else 1900
    try:
        return (date(y, m, d) - date(1970, 1, 1)).days * DAY_S
    except ValueError:
        how = f" when read {order.replace('_', ' ')}" if order and not word else ""
        raise ValueError(
            f"'{text}' is not a date{how}. Correct it, or set {setting('date_order')}."
        ) from None


def find_date_order(dates: Cells, timed: bool, usual: DateOrder | None) -> tuple[DateOrder | None, list[str]]:
    texts, codes = distinct(dates)
    pairs = {
        text: (int(found[1]), int(found[2]))
        for text in texts
        if (found := re.fullmatch(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+\d+\.?", text))
    }
    short = [text for text in pairs if not re.search(r"\d{4}", text)]
    if len({text[-2:] for text in short}) > max(len({pairs[text][0] for text in short}), 2) and timed:
        raise BadCell(0, f"'{short[0]}' seems to have the year first. Write years with four digits.")
    day_first = next((text for text, (a, _) in pairs.items() if a > 12), None)
    month_first = next((text for text, (_, b) in pairs.items() if b > 12), None)
    if day_first and month_first:
        raise BadCell(
            int(np.argmax(codes == max(texts.index(day_first), texts.index(month_first)))),
            f"'{day_first}' has the day first and '{month_first}' the month. Write all dates one way.",
        )
    if day_first or month_first:
        return ("day_first" if day_first else "month_first"), []
    if not (open_dates := [text for text, (a, b) in pairs.items() if a != b]):
        return None, []
    orders: tuple[DateOrder, ...] = ("day_first", "month_first")
    mend = setting("date_order", *orders)
    possible = orders if all(0 not in pair for pair in pairs.values()) else ()
    days = {order: np.unique([date_s(text, order) for text in texts]) for order in possible}
    unbroken = [order for order, days_s in days.items() if (np.diff(days_s) == DAY_S).all()]
    # One row a date could as well be one row a month, so only finer data shows the order this way.
    if len(unbroken) == 1 and (timed or len(dates) > 2 * len(texts)):
        how = unbroken[0].replace("_", " ")
        return unbroken[0], [f"Dates were read {how}, since only then do the days follow one another."]
    if usual:
        return usual, []
    if all("." in text for text in pairs):
        return "day_first", [f"Dates with points were read day first. If they are not, set {mend}."]
    raise BadCell(
        int(np.argmax(codes == texts.index(open_dates[0]))),
        f"'{open_dates[0]}' may have the day or the month first, and no other date decides it. Set {mend}.",
    )
