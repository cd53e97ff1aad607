"""Time zones, as settings, headers and stamps name them."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from sim.basics.errors import suggest

_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])(\d{1,2}):?(\d\d)?", re.IGNORECASE)

# Winter name, summer name, winter's hours east of UTC, and a zone that keeps this clock.
_CLOCKS = [
    ("WET", "WEST", 0, "Europe/Lisbon"),
    ("GMT", "BST", 0, "Europe/London"),
    ("CET", "CEST", 1, "Europe/Brussels"),
    ("MEZ", "MESZ", 1, "Europe/Berlin"),
    ("EET", "EEST", 2, "Europe/Athens"),
    ("AEST", "AEDT", 10, "Australia/Sydney"),
    ("EST", "EDT", -5, "America/New_York"),
    ("MST", "MDT", -7, "America/Denver"),
    ("PST", "PDT", -8, "America/Los_Angeles"),
]
_HOURS_EAST = {"Z": 0, "UTC": 0} | {
    name: hours + summer for *names, hours, _ in _CLOCKS for summer, name in enumerate(map(str, names))
}
_BOTH_SEASONS = {f"{winter}/{summer}": zone for winter, summer, _, zone in _CLOCKS}
# People write these all year, and mostly mean the clock with summer time.
_LOOSE = {winter: zone for winter, _, _, zone in _CLOCKS if winter in ("WET", "CET", "MEZ", "EET")}


def offset_s(tag: str) -> int | None:
    """Seconds east of UTC for `+02:00`, `UTC+2`, `Z` or `CEST`; None if the tag fixes no offset."""
    tag = tag.strip("()[] ").upper()
    if found := _OFFSET.fullmatch(tag):
        hours, minutes = int(found[2]), int(found[3] or 0)
        if hours > 14 or minutes > 59:
            return None
        return (hours * 3600 + minutes * 60) * (-1 if found[1] == "-" else 1)
    return _HOURS_EAST[tag] * 3600 if tag in _HOURS_EAST else None


def fixed_zone(seconds_east: int) -> tzinfo:
    return timezone(timedelta(seconds=seconds_east)) if seconds_east else UTC


@cache
def find_zone(name: str) -> tzinfo:
    """The zone for an IANA name in any letter case, or for a fixed offset such as `UTC+1`."""
    if name.upper() == "UTC" or (_OFFSET.fullmatch(name) and offset_s(name) is not None):
        return fixed_zone(offset_s(name) or 0)
    try:
        return ZoneInfo(_BOTH_SEASONS.get(name.upper(), name))
    except (KeyError, ValueError, OSError):
        names = {known.lower(): known for known in sorted(available_timezones())}
    if name.lower() in names:
        return ZoneInfo(names[name.lower()])
    hint = suggest(name, names.values())
    hint = hint if hint.startswith("Did") else "Use a name such as Europe/Madrid, UTC or UTC+1."
    raise ValueError(f"'{name}' is no time zone. {hint}")


def stated_zone(text: str) -> tzinfo | None:
    """The clock that a header or tag states beyond doubt: `MTU (CET/CEST)`, `HourUTC`, `Date (GMT+1)`."""
    for pair, zone in _BOTH_SEASONS.items():
        if pair in text.upper():
            return ZoneInfo(zone)
    if found := re.search(r"\b[A-Z][a-z]+/[A-Z][A-Za-z_/]+", text):
        try:
            return ZoneInfo(found[0])
        except (KeyError, ValueError, OSError):
            pass  # "Date/Time" has the same shape
    if found := re.search(r"(?:utc|gmt)( ?[+-]\d{1,2}(?::?\d\d)?)?(?![a-z])", text, re.IGNORECASE):
        return fixed_zone(offset_s(found[1] or "Z") or 0)
    return None


def hinted_zone(text: str) -> tzinfo | None:
    """The clock that a bare `CET` or the like most probably stands for."""
    words = re.findall(r"[A-Z]+", text.upper())
    return next((ZoneInfo(_LOOSE[word]) for word in words if word in _LOOSE), None)
