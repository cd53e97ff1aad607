"""What the text of a stamp says: its date, its time of day and its offset from UTC."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.readers.cells import Cells, distinct, filled, fold
from scenarios.readers.options import DateOrder, setting
from scenarios.readers.zones import offset_s
from sim.arrays import Array, IntArray

DAY_S = 86_400

_WORD = r"[a-zà-ÿışğ]{3,10}"
_DATE = (
    r"\d{4}[-/.年]\d{1,2}[-/.月]\d{1,2}日?"
    r"|\d{1,2}(?:[-/]\d{1,2}[-/]|\. ?\d{1,2}\. ?)(?:\d{4}|\d\d)"
    rf"|\d{{1,2}}(?:st|nd|rd|th)?[-./ ]*(?:de )?{_WORD}[-./, ]*(?:de )?(?:\d{{4}}|\d\d)"
    rf"|{_WORD}[-./ ]+\d{{1,2}}(?:st|nd|rd|th)?[-/, ]+\d{{4}}"
    rf"|\d{{4}}[-/ ]{_WORD}[-/ ]\d{{1,2}}"
    r"|\d{4}-\d\d"
)
_COMPACT_DATE = r"(?:19|20)\d{6}"
TIME_OF_DAY = r"(?:\d{6}|\d{4}|\d{1,2}(?:[:.h]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?)?)(?: ?[ap]\.?m\.?| ?h| uhr)?"
_TAG = r"z|[+-]\d\d(?::?\d\d)?|\(?(?:utc|gmt) ?[+-]\d{1,2}(?::?\d\d)?\)?|\(?[a-z]{3,4}(?:/[a-z]{3,4})?\)?"
_STAMP = (
    rf"(?:[a-zà-ÿ]{{2,10}}\.?,? )??(?P<date>{_DATE}|{_COMPACT_DATE})"
    rf"(?:(?:[t:_]|,? +(?:- )?)(?P<time>{TIME_OF_DAY}))? ?(?P<tag>{_TAG})?"
    rf"(?: *(?:-|/|to|bis) *(?:(?P<end_date>{_DATE})(?:t|,? +)?)?(?P<end_time>{TIME_OF_DAY})?"
    rf" ?(?P<end_tag>{_TAG})?)?"
)
STAMP = re.sub(r"\(\?P<\w+>", "(?:", _STAMP)
_IS_STAMP = re.compile(STAMP, re.IGNORECASE)
_ISO_WITH_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d.*")

# The first letters of each month in English, German, Spanish, Danish, Dutch, French, Italian, Portuguese
# and Turkish.
_MONTHS = (
    "jan ene gen oca", "feb fev sub", "mar mrz mae mrt maa", "apr abr avr nis", "may mai maj mei mag",
    "jun juin giu haz", "jul juil lug tem", "aug ago aou agu", "sep set eyl", "oct okt ott out eki",
    "nov kas", "dec dez dic ara",
)  # fmt: skip


class BadCell(Exception):
    """One cell cannot be read. The caller knows the file and the line."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


@dataclass(frozen=True)
class Labels:
    """Stamps as written, in seconds since 1970 on the file's own clock."""

    days_s: IntArray  # each date's midnight
    times_s: IntArray  # since that midnight; a whole day for 24:00
    offsets_s: Array  # east of UTC, NaN where a stamp states none
    lengths_s: IntArray  # 0 where a stamp does not state its interval
    tags: list[str] = field(default_factory=list)  # the different zone tags, "" for none
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, wall_s: IntArray, offset_s: float = np.nan) -> "Labels":
        times_s = wall_s % DAY_S
        return cls(wall_s - times_s, times_s, np.full(len(wall_s), offset_s), np.zeros_like(wall_s))

    @property
    def wall_s(self) -> IntArray:
        return self.days_s + self.times_s


def is_stamp(text: str) -> bool:
    """Whether a cell is plainly a date. Digits alone could be a value."""
    return not text.isdigit() and _IS_STAMP.fullmatch(text) is not None


def parse_stamps(cells: Cells, order: DateOrder | None, usual: DateOrder | None = None) -> Labels:
    """`order` is the user's setting; `usual` is the format's habit, for when the dates leave it open."""
    first = cells[0].as_py()
    if re.fullmatch(r"\d+(?:[.,]\d+)?(?:e\+?\d+)?", first) and not re.fullmatch(_COMPACT_DATE, first):
        return _from_numbers(cells)
    if labels := _plain_iso(cells):
        return labels
    parts = pc.extract_regex(cells, f"(?i)^(?:{_STAMP})$")
    if parts.null_count:
        row = pc.index(parts.is_null(), True).as_py()
        raise BadCell(row, f"'{cells[row].as_py()[:80]}' is not a date. Write it as 2024-01-31 13:00.")
    times_s = each(parts.field("time"), time_of_day_s).astype(np.int64)
    order, notes = (order, []) if order else _date_order(parts.field("date"), bool(times_s.any()), usual)
    days_s = each(parts.field("date"), lambda text: _date_s(text, order)).astype(np.int64)
    tags, ends, end_tags = parts.field("tag"), parts.field("end_time"), parts.field("end_tag")
    if _tags_are_ends(tags, times_s):
        tags, ends = end_tags, pc.utf8_ltrim(tags, "-")
    offsets_s, end_offsets_s = each(tags, _tag_s), each(end_tags, _tag_s)

    lengths_s = each(ends, time_of_day_s).astype(np.int64) - times_s
    dated = filled(parts.field("end_date"))
    end_days_s = each(parts.field("end_date"), lambda text: _date_s(text, order) if text else 0)
    lengths_s = np.where(dated, lengths_s + end_days_s - days_s, lengths_s % DAY_S)
    lengths_s = np.where(dated | filled(ends), lengths_s - np.nan_to_num(end_offsets_s - offsets_s), 0)
    if not filled(tags).any() and filled(end_tags).all():  # one tag for the whole cell
        tags, offsets_s = end_tags, end_offsets_s
    return Labels(days_s, times_s, offsets_s, lengths_s.astype(np.int64), distinct(tags)[0], notes)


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


def _plain_iso(cells: Cells) -> Labels | None:
    """The usual case, which Arrow reads a hundred times faster."""
    first = cells[0].as_py()
    if not _ISO_WITH_TIME.fullmatch(first) or re.fullmatch(r".{16}-\d\d:\d\d", first):
        return None  # 00:00-01:00 may be an interval
    for zone, offset in (("UTC", 0.0), (None, np.nan)):
        try:
            nanoseconds = cells[:1].cast(kind := pa.timestamp("ns", zone)) and cells.cast(kind)
        except pa.ArrowInvalid:
            continue
        seconds = (nanoseconds.cast(pa.int64()).to_numpy() + 500_000_000) // 1_000_000_000
        return Labels.of(seconds, offset)
    return None


def _from_numbers(cells: Cells) -> Labels:
    """2024013113, seconds or milliseconds since 1970, or a spreadsheet's count of days."""
    if re.fullmatch(rf"{_COMPACT_DATE}(?:\d\d){{1,3}}", cells[0].as_py()):
        spaced = pc.replace_substring_regex(cells, r"^(\d{8})", r"\1 ")
        return parse_stamps(spaced, None)

    def number(text: str) -> float:
        if not re.fullmatch(r"\d+(?:[.,]\d+)?(?:e\+?\d+)?", text):
            raise ValueError(f"'{text[:80]}' is not a time like the others. Correct it.")
        return float(text.replace(",", "."))

    numbers = each(cells, number)
    if numbers.min() > 20_000 and numbers.max() < 80_000:
        labels = Labels.of(np.round((numbers - 25_569) * 1440).astype(np.int64) * 60)
        labels.notes.append("The stamps were read as a spreadsheet's days since 1900.")
        return labels
    for per_second in (1, 1e3, 1e6, 1e9):
        if numbers.min() > 3e8 * per_second and numbers.max() < 5e9 * per_second:
            labels = Labels.of(np.round(numbers / per_second).astype(np.int64), 0)
            labels.notes.append("The stamps were read as Unix time.")
            return labels
    raise BadCell(0, f"'{cells[0].as_py()[:80]}' is not a date. Write stamps as 2024-01-31 13:00.")


def time_of_day_s(text: str) -> float:
    if not text:
        return 0
    digits = re.findall(r"\d\d?", re.sub(r"(?<=[:.]\d\d[:.]\d\d)[.,]\d+", "", text))
    hour, minute, second = (*map(int, digits), 0, 0)[:3]
    if half := re.search(r"([ap])\.?m", text.lower()):
        hour = hour % 12 + 12 * (half[1] == "p") if hour <= 12 else hour
    seconds = hour * 3600 + minute * 60 + second + bool(re.search(r"\d\d[:.]\d\d[:.]\d\d[.,][5-9]", text))
    if minute > 59 or second > 59 or seconds > DAY_S:
        raise ValueError(f"'{text}' is not a time of day. Correct it.")
    return seconds


def _tag_s(tag: str) -> float:
    seconds = offset_s(tag)
    return np.nan if seconds is None else seconds


def _tags_are_ends(tags: Cells, times_s: IntArray) -> bool:
    """In `00:00-01:00`, an offset stays put from row to row, and an interval's end moves with its start."""
    texts, _ = distinct(tags)
    if len(texts) < 2 or not all(re.fullmatch(r"-\d\d(?::\d\d)?", text) for text in texts):
        return False
    lengths_s = (each(tags, lambda tag: time_of_day_s(tag[1:])) - times_s) % DAY_S
    return len(texts) > 4 or bool((lengths_s == lengths_s[0]).all())


def _date_s(text: str, order: DateOrder | None) -> int:
    plain = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\bde\b", "", text.lower())
    numbers, word = re.findall(r"\d+", plain), re.search(_WORD, plain)
    if word:
        month = next((i for i, m in enumerate(_MONTHS, 1) if fold(word[0]).startswith(tuple(m.split()))), 0)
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


def _date_order(dates: Cells, timed: bool, usual: DateOrder | None) -> tuple[DateOrder | None, list[str]]:
    texts, codes = distinct(dates)
    pairs = {
        text: (int(found[1]), int(found[2]))
        for text in texts
        if (found := re.fullmatch(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+\d+", text))
    }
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
    if usual:
        return usual, []
    orders: tuple[DateOrder, ...] = ("day_first", "month_first")
    mend = setting("date_order", *orders)
    days = (
        {order: np.unique([_date_s(text, order) for text in texts]) for order in orders}
        if all(0 not in pair for pair in pairs.values())
        else {}
    )
    unbroken = [order for order, days_s in days.items() if (np.diff(days_s) == DAY_S).all()]
    # One row a date could as well be one row a month, so only finer data shows the order this way.
    if len(unbroken) == 1 and (timed or len(dates) > 2 * len(texts)):
        how = unbroken[0].replace("_", " ")
        return unbroken[0], [f"Dates were read {how}, since only then do the days follow one another."]
    if all("." in text for text in pairs):
        return "day_first", [f"Dates with points were read day first. If they are not, set {mend}."]
    raise BadCell(
        int(np.argmax(codes == texts.index(open_dates[0]))),
        f"'{open_dates[0]}' may have the day or the month first, and no other date decides it. Set {mend}.",
    )
