"""Hours and periods that are numbered within their day, on days of 23 and 25 hours too."""

import re
from dataclasses import replace

import numpy as np

from scenarios.readers.basics.cells import BadCell, Cells, Mask, distinct, each, fold, words_of
from scenarios.readers.basics.options import ReadOptions, setting
from scenarios.readers.tables.layout import HOUR_NAME
from scenarios.readers.times.intervals import DAY_S, HOUR_S
from scenarios.readers.times.stamps import Labels
from scenarios.readers.times.timing import Timing
from scenarios.readers.times.wall_clock import first_instant_s
from sim.basics.arrays import Array, IntArray

NUMBERED = r"h\d\d?q[1-4]|(?:[a-z]{1,8}[ _.]?)?\d{1,3}(?:[.,]0+)?[abx*h]?"
_END = re.compile(r"(?<![a-z])(?:end(?:e|ing|time|date)?|to|until|bis|fin|hasta|til|slut|stop|he)(?![a-z])")
_START = re.compile(r"start|begin|from|von|anfang|desde|inicio|(?<![a-z])fra(?![a-z])")
_PART_OF_AN_HOUR = re.compile(r"half|halb|quarter|viertel|cuarto|kvart|kwart")
_LENGTHS_S = (HOUR_S, 1800, 900, 600, 300)


def says_end(name: str) -> bool:
    words = words_of(name)
    return bool(_END.search(words)) and not _START.search(words)


def numbers_of(cells: Cells) -> IntArray:
    def number(text: str) -> float:
        if not re.fullmatch(rf"(?:{NUMBERED})(?::00)*", text, re.IGNORECASE):
            raise ValueError(f"'{text[:80]}' is not the number of an hour or period. Correct it.")
        first, *rest = map(int, re.findall(r"\d+", text))
        return 4 * (first - 1) + rest[0] if re.fullmatch(r"(?i)h\d+q\d", text) else first

    return each(cells, number).astype(np.int64)


def counts_the_day(cells: Cells, dates: Cells) -> int:
    """How far a column counts, if on most dates it runs through the hours or periods of a day; else 0."""
    try:
        numbers = numbers_of(cells)
    except BadCell:
        return 0
    day_of, number = np.divmod(np.unique(distinct(dates)[1] * 1000 + numbers), 1000)
    if day_of[-1] and len(number) == len(np.unique(number)):
        return 0  # it counts on from day to day
    highest = _highest(day_of, number) + (numbers.min() == 0)
    whole = (_whole_day_lengths_s(highest) > 0) & (np.bincount(day_of) >= 0.8 * highest)
    return int(highest[whole].max()) if whole.mean() >= 0.5 else 0


def _highest(day_of: IntArray, numbers: IntArray) -> IntArray:
    highest = np.zeros(day_of.max() + 1, dtype=np.int64)
    np.maximum.at(highest, day_of, numbers)
    return highest


def number_periods(
    labels: Labels,
    cells: Cells,
    parts: Cells | None,
    name: str,
    values: Array,
    timing: Timing,
    options: ReadOptions,
) -> tuple[Labels, Mask]:
    """Adds hours or periods, and the `parts` of each hour, to their dates. Also says which rows are real."""
    numbers, zone = numbers_of(cells), timing.zone
    days_s, day_of = np.unique(labels.days_s, return_inverse=True)
    highest = _highest(day_of, numbers)
    given_s = 60 * (options.period_minutes or 0)
    is_hours = parts is not None or (
        highest.max() <= 25
        and given_s in (0, HOUR_S)
        and (highest.max() >= 23 or bool(HOUR_NAME.fullmatch(fold(name))))
        and not re.search(r"period|interval|quarter|viertel|mtu|isp", fold(name))
    )
    places = numbers - _counts_from_one(numbers, highest, is_hours, name, options)
    if parts is not None:
        within = _places_in_the_hour(numbers_of(parts), given_s)
        given_s = given_s or HOUR_S // (int(within.max()) + 1)
        places = places * (HOUR_S // given_s) + within
    highest = _highest(day_of, places) + 1
    if given_s:
        step_s = np.full(len(places), given_s)
    else:
        step_s = _period_lengths_s(highest, is_hours, name)[day_of]
        _refuse_lone_first_day(step_s, day_of, highest)
    since_s = places * step_s

    # On the day of a clock change, numbers count elapsed time if they run to that day's own length.
    midnights_s = first_instant_s(days_s, zone)
    day_s = (first_instant_s(days_s + DAY_S, zone) - midnights_s)[day_of]
    real = ~_padding(day_of, since_s >= day_s, day_s < DAY_S, values)
    reach_s = _highest(day_of, (since_s + step_s) * real)[day_of]
    elapsed = np.where(day_s > DAY_S, reach_s > DAY_S, (day_s < DAY_S) & (reach_s <= day_s))
    for day in np.unique(day_of[day_s != DAY_S]):
        rows = np.flatnonzero((day_of == day) & real)
        usual = since_s[rows] < DAY_S
        if timing.flags is not None and usual.all() and np.ptp(timing.flags[rows]):
            continue
        if timing.repeated_hour == "winter_first" and usual.all() and day_s[rows[0]] > DAY_S:
            continue
        # A whole day in order needs no numbers: some skip or repeat one, or put hour 25 after hour 2.
        if step_s[rows].sum() == day_s[rows[0]] and (np.diff(since_s[rows[usual]]) >= 0).all() and usual[0]:
            since_s[rows], elapsed[rows] = np.arange(len(rows)) * step_s[rows], True
    if (beyond := real & (since_s >= np.maximum(day_s, DAY_S)) & (options.stamps != "start")).any():
        raise BadCell(
            int(beyond.argmax()),
            f"that day has no {'hour' if is_hours else 'period'} {numbers[beyond.argmax()]} on the clock of "
            f"{zone}. Set {setting('timezone')} to the zone that the file was written in.",
        )
    offsets_s = np.where(elapsed, (days_s - midnights_s)[day_of], labels.offsets_s)
    return replace(labels, times_s=since_s, offsets_s=offsets_s, lengths_s=step_s), real


def periods_after(labels: Labels, cells: Cells, ends: bool, options: ReadOptions) -> Labels:
    """Periods that divide the hour or the day of a stamp with a time."""
    if len(np.unique(labels.wall_s)) == len(labels.days_s):
        return labels  # the stamps tell the rows apart already
    places, step_s = numbers_of(cells), 60 * (options.period_minutes or 0)
    if places.max() <= 12:
        places, whole_s = _places_in_the_hour(places, step_s), HOUR_S
        step_s = step_s or HOUR_S // (int(places.max()) + 1)
    else:
        places, whole_s = places - min(int(places.min()), 1), DAY_S
        step_s = step_s or int(_period_lengths_s(places.max(keepdims=True) + 1, False)[0])
    ends = options.stamps == "end" if options.stamps else ends or bool((labels.times_s == DAY_S).any())
    times_s = labels.times_s - whole_s * ends + places * step_s
    return replace(labels, times_s=times_s, lengths_s=np.full(len(places), step_s))


def _padding(day_of: IntArray, surplus: Mask, short: Mask, values: Array) -> Mask:
    """Rows after their day's end that are empty or zero, as in files with room for 25 hours each day."""
    padding = np.zeros(len(values), dtype=bool)
    for blank in (np.isnan(values), values == 0):
        # In spring, another blank may be the skipped hour, and then the last hour is a real one.
        alone = np.bincount(day_of, blank & ~surplus)[day_of] == 0
        padding |= surplus & blank & (alone | ~short)
    return padding


def _places_in_the_hour(parts: IntArray, given_s: int) -> IntArray:
    places = parts - min(int(parts.min()), 1)
    if places.max() + 1 > HOUR_S // given_s if given_s else places.max() + 1 not in (1, 2, 4, 6, 12):
        raise BadCell(
            int(places.argmax()),
            f"an hour does not have {places.max() + 1} intervals. Set {setting('period_minutes')}.",
        )
    return places


def _counts_from_one(
    numbers: IntArray, highest: IntArray, is_hours: bool, name: str, options: ReadOptions
) -> bool:
    mend = f"Set {setting('stamps', 'start', 'end')}."
    if options.stamps and is_hours:
        return options.stamps == "end"
    if numbers.min() == 0:
        if (highest == 24).sum() > max(1, len(highest) // 2):
            raise BadCell(int(numbers.argmax()), f"the hours run from 0 to 24, one too many. {mend}")
        return False
    if highest.max() >= 24 or not is_hours or says_end(name) or numbers.tolist() == [*range(1, 24)]:
        return True
    raise BadCell(
        0, f"hour {numbers[0]} may start or end at {numbers[0]}:00, since there is no hour 0 or 24. {mend}"
    )


def _whole_day_lengths_s(highest: IntArray) -> IntArray:
    """The length of a period on each day whose numbers run to about its end, else 0."""
    return np.select([np.abs(highest * length_s - DAY_S) <= HOUR_S for length_s in _LENGTHS_S], _LENGTHS_S)


def _period_lengths_s(highest: IntArray, is_hours: bool, name: str = "") -> IntArray:
    """For each day, from how far its numbers run. A day cut short follows the one before."""
    lengths_s = _whole_day_lengths_s(highest)
    if highest.max() <= 25 and _PART_OF_AN_HOUR.search(fold(name)):
        lengths_s[:], is_hours = 0, False
    whole = np.flatnonzero(lengths_s)
    if not whole.size:
        if is_hours and highest.max() <= 25:
            return np.full_like(highest, HOUR_S)
        raise BadCell(
            0, f"no day is complete, so the length of a period is unknown. Set {setting('period_minutes')}."
        )
    # Markets only ever move to shorter periods, so 24 after days of 48 is half a day.
    lengths_s[whole] = np.minimum.accumulate(lengths_s[whole])
    return lengths_s[whole[np.maximum(whole.searchsorted(np.arange(len(highest)), side="right") - 1, 0)]]


def _refuse_lone_first_day(step_s: IntArray, day_of: IntArray, highest: IntArray) -> None:
    """24 periods before days of 48 may be the last day of hours, or half a day."""
    if len(highest) > 1 and (later_s := step_s[day_of == 1][0]) < step_s[row := int(day_of.argmin())]:
        raise BadCell(
            row,
            f"the first day has {highest[0]} periods and the next {highest[1]}, so it is either cut short or "
            f"has longer periods. If it is cut short, set {setting('period_minutes')} to {later_s // 60}. "
            "Otherwise put that day in a file of its own.",
        )
