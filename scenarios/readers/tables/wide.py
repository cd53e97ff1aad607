"""Tables with a row for each day and a column for each of its hours or intervals."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from scenarios.readers.basics.cells import check_size, matches
from scenarios.readers.basics.table import Table
from scenarios.readers.values.numbers import NUMBER

_TIME = r"\d\d?(?:[:.h]\d\d){0,2}(?: ?[ap]m)?"
_SLOT = re.compile(
    rf"(?P<before>\D*)(?P<slot>{_TIME} ?(?:-|to|bis) ?{_TIME}|\d{{3,4}}"
    rf"|{_TIME}(?:[abx*](?![a-z]))?)(?P<after>\D*)",
    re.IGNORECASE,
)


def across(names: list[str]) -> dict[str, dict[int, str]]:
    """Columns whose names differ only in a time that runs through a day: by their shared name, each time."""
    groups: dict[str, dict[int, str]] = {}
    for i, name in enumerate(names if len(names) > 23 else []):
        if (found := _SLOT.fullmatch(name)) and found["before"] != "column ":  # as unnamed ones are called
            groups.setdefault(f"{found['before']} {found['after']}".strip(" _-"), {})[i] = found["slot"]
    return {name: _forward(slots) for name, slots in groups.items() if _runs_through_a_day([*slots.values()])}


def _forward(slots: dict[int, str]) -> dict[int, str]:
    moves = np.sign(np.diff([int(re.findall(r"\d+", slot)[0]) for slot in slots.values()]))
    return dict(reversed(slots.items())) if moves.sum() < 0 else slots


def _runs_through_a_day(slots: list[str]) -> bool:
    if not any(abs(len(slots) - 24 * per_hour) <= per_hour for per_hour in (1, 2, 4, 6, 12)):
        return False
    if not all(map(str.isdigit, slots)):
        return len(set(slots)) > 22 and not any(
            re.search(r"[:.][6-9]\d|\d\d\d|[3-9]\d[:.]\d\d$", s[:5]) for s in slots
        )
    numbers = sorted(set(map(int, slots)))
    counted = numbers[0] <= 1 and numbers[-1] - numbers[0] < len(slots) and len(numbers) > 22
    return counted or (2300 <= numbers[-1] <= 2400 and all(number % 100 < 60 for number in numbers))


def lengthen(table: Table) -> tuple[Table, list[str]]:
    """A row for each day and time, with the times in the last column; and the names of the new values."""
    every = across(table.names)
    groups = {
        name: slots
        for name, slots in every.items()
        if any(matches(table.columns[i], NUMBER).any() for i in slots)
    }
    if not groups:
        return table, []
    slots = list(next(iter(groups.values())).values())
    groups = {name: found for name, found in groups.items() if list(found.values()) == slots}
    days, kept = len(table.lines), sorted(set(range(len(table.names))).difference(*every.values()))
    check_size(table.source, days * len(slots), len(kept) + len(groups) + 1)
    day, slot = np.divmod(np.arange(days * len(slots)), len(slots))
    slots[-1] = re.sub(r"(?i)^(?:0?0:00(?::00)?|12:00 ?am|0000)$", "24:00", slots[-1])  # the end of this day
    names = [f"value {name}".strip() for name in groups]
    return replace(
        table,
        names=[*(table.names[i] for i in kept), *names, "hour" if len(slots) <= 25 else "period"],
        units=[*(table.units[i] for i in kept), *(table.units[min(found)] for found in groups.values()), ""],
        columns=[
            *(table.columns[i].take(day) for i in kept),
            *(
                pa.concat_arrays([table.columns[i] for i in g]).take(slot * days + day)
                for g in groups.values()
            ),
            pa.array(slots).take(slot),
        ],
        lines=table.lines[day],
        dated=[kept.index(i) for i in table.dated if i in kept],
        notes=[*table.notes, f"{len(slots)} columns were read as the times of each row's day."],
    ), names
