"""Hours and periods that are numbered within their day, on days of 23 and 25 hours too."""

import re
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from scenarios.readers.basics.cells import BadCell, Cells, each, fold
from scenarios.readers.basics.options import ReadOptions, setting
from scenarios.readers.tables.labels import NUMBERED, says_end
from scenarios.readers.times.intervals import DAY_S, HOUR_S
from scenarios.readers.times.stamps import Labels
from scenarios.readers.times.wall_clock import first_instant_s
from sim.basics.arrays import IntArray


def number_periods(labels: Labels, cells: Cells, name: str, zone: tzinfo, options: ReadOptions) -> Labels:
    """Adds hours 0 to 23 or 1 to 24, or periods 1 to 48 or 96, to their dates."""
    numbers = each(cells, _period_number).astype(np.int64)
    days_s, day_of = np.unique(labels.days_s, return_inverse=True)
    highest = np.zeros(len(days_s), dtype=np.int64)
    np.maximum.at(highest, day_of, numbers)
    is_hours = not re.search(r"period|interval|quarter|viertel|mtu|isp", fold(name))
    from_one = _counts_from_one(numbers, highest, is_hours, name, options)
    places, highest = numbers - from_one, highest + 1 - from_one
    step_s = _period_lengths_s(highest, is_hours)[day_of]
    since_s = places * step_s

    # On the day of a clock change, numbers count elapsed time if they run to that day's own length.
    midnights_s = first_instant_s(days_s, zone)
    day_s = (first_instant_s(days_s + DAY_S, zone) - midnights_s)[day_of]
    reach_s = highest[day_of] * step_s
    elapsed = np.where(day_s > DAY_S, reach_s > DAY_S, (day_s < DAY_S) & (reach_s <= day_s))
    for day in np.unique(day_of[day_s != DAY_S]):
        rows = np.flatnonzero(day_of == day)
        usual = since_s[rows] < DAY_S
        # A whole day in order needs no numbers: some skip or repeat one, or put hour 25 after hour 2.
        if step_s[rows].sum() == day_s[rows[0]] and (np.diff(since_s[rows[usual]]) >= 0).all() and usual[0]:
            since_s[rows], elapsed[rows] = np.arange(len(rows)) * step_s[rows], True
    if (beyond := (since_s >= np.maximum(day_s, DAY_S)) & (options.stamps != "start")).any():
        raise BadCell(
            int(beyond.argmax()),
            f"that day has no {'hour' if is_hours else 'period'} {numbers[beyond.argmax()]} on the clock of "
            f"{zone}. Set {setting('timezone')} to the zone that the file was written in.",
        )
    offsets_s = np.where(elapsed, (days_s - midnights_s)[day_of], labels.offsets_s)
    return replace(labels, times_s=since_s, offsets_s=offsets_s, lengths_s=step_s)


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


def _period_number(text: str) -> float:
    if not re.fullmatch(rf"{NUMBERED}(?::00)*", text, re.IGNORECASE):
        raise ValueError(f"'{text[:80]}' is not the number of an hour or period. Correct it.")
    return int(re.findall(r"\d+", text)[0])


def _period_lengths_s(highest: IntArray, is_hours: bool) -> IntArray:
    """For each day, from how far its numbers run. A day cut short follows the one before."""
    lengths_s = np.zeros_like(highest)
    for length_s in (HOUR_S, 1800, 900, 600, 300):
        lengths_s[np.abs(highest * length_s - DAY_S) <= HOUR_S] = length_s
    whole = np.flatnonzero(lengths_s)
    if not whole.size:
        if is_hours and highest.max() <= 25:
            return np.full_like(highest, HOUR_S)
        raise BadCell(
            0, "no day is complete, so the length of a period is unknown. Give whole days, or stamps."
        )
    return lengths_s[whole[np.maximum(whole.searchsorted(np.arange(len(highest)), side="right") - 1, 0)]]
