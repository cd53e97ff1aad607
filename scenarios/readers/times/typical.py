"""Typical years, which have no year or another for each month, placed on the year that the user names."""

from dataclasses import replace

import numpy as np

from scenarios.readers.basics.cells import BadCell, Mask, first_true
from scenarios.readers.basics.options import setting
from scenarios.readers.times.dates import LEAP_YEAR
from scenarios.readers.times.intervals import DAY_S
from scenarios.readers.times.stamps import Timestamps

_MEND = f"Set {setting('year')} to the year to place them on."


def on_year(stamps: Timestamps, year: int | None, has_year: bool) -> tuple[Timestamps, Mask]:
    """Moves the stamps to `year`, and says which of them exist in it: 29 February may not.

    Without a `year` they stay as they are, and a typical year is refused.
    """
    if year is None:
        _refuse_typical_year(stamps, has_year)
        return stamps, np.ones(len(stamps.days_s), dtype=bool)
    days = stamps.days_s.astype("datetime64[s]")
    months = days.astype("datetime64[M]")
    new_months = np.datetime64(f"{year}-01") + months.astype(np.int64) % 12
    moved = new_months + (days - months)
    exists = moved.astype("datetime64[M]") == new_months
    notes = [*stamps.notes, f"The dates were placed on {year}."]
    if not exists.all():
        notes.append(f"{year} has no 29 February.")
    return replace(stamps, days_s=moved.astype(np.int64), notes=notes), exists


def _refuse_typical_year(stamps: Timestamps, has_year: bool) -> None:
    """Refuses dates that have no year, or that jump between years and yet run on from day to day."""
    if not has_year:
        raise BadCell(0, f"the dates have no year. {_MEND}")
    jumps = np.abs(np.diff(stamps.days_s)) > 300 * DAY_S
    if jumps.sum() <= 1:
        return
    in_one_year, _ = on_year(stamps, LEAP_YEAR, True)
    if (np.abs(np.diff(in_one_year.days_s)) <= 2 * DAY_S).all():
        raise BadCell(first_true(jumps) + 1, f"the months come from different years. {_MEND}")
