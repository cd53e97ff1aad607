"""Typical years, which have no year or another for each month, placed on the year that the user names."""

from dataclasses import replace

import numpy as np

from scenarios.readers.basics.cells import BadCell, Mask
from scenarios.readers.basics.options import setting
from scenarios.readers.times.dates import LEAP_YEAR
from scenarios.readers.times.intervals import DAY_S
from scenarios.readers.times.stamps import Labels

_MEND = f"Set {setting('year')} to the year to place them on."


def on_year(labels: Labels, year: int | None, has_year: bool) -> tuple[Labels, Mask]:
    """The stamps in that year, and which of them it has."""
    if year is None:
        if not has_year:
            raise BadCell(0, f"the dates have no year. {_MEND}")
        leaps = np.abs(np.diff(labels.days_s)) > 300 * DAY_S
        if (
            leaps.sum() > 1
            and (np.abs(np.diff(on_year(labels, LEAP_YEAR, True)[0].days_s)) <= 2 * DAY_S).all()
        ):
            raise BadCell(int(leaps.argmax()) + 1, f"the months come from different years. {_MEND}")
        return labels, np.ones(len(labels.days_s), dtype=bool)
    days = labels.days_s.astype("datetime64[s]")
    months = days.astype("datetime64[M]")
    new_months = np.datetime64(f"{year}-01") + months.astype(np.int64) % 12
    moved = new_months + (days - months)
    exists = moved.astype("datetime64[M]") == new_months
    notes = [f"The dates were placed on {year}."] + [f"{year} has no 29 February."] * (not exists.all())
    return replace(labels, days_s=moved.astype(np.int64), notes=labels.notes + notes), exists
