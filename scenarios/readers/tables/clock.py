"""Which clock a table's stamps are on. What the file states wins, wherever it stands."""

import re
from dataclasses import replace
from datetime import tzinfo

import numpy as np
import pyarrow as pa

from scenarios.readers.basics.cells import BadCell, distinct, each, listed
from scenarios.readers.basics.options import ReadOptions, setting
from scenarios.readers.basics.table import Table
from scenarios.readers.basics.zones import (
    ALSO_WORDS,
    BOTH_SEASONS,
    find_zone,
    fixed_zone,
    offset_s,
    season_offsets_s,
    zone_in,
)
from scenarios.readers.publishers.formats import Format
from scenarios.readers.tables.flags import flag_columns
from scenarios.readers.tables.labels import TimeColumns
from scenarios.readers.tables.periods import says_end
from scenarios.readers.times.intervals import unevenness
from scenarios.readers.times.stamps import Labels, tag_s
from scenarios.readers.times.wall_clock import place

_ZONE = (
    r"time.?zone|tz|(?:utc|gmt|time.?zone|tz).?offset(?:.?(?:seconds|minutes|hours))?|zeitzone|zeitbasis"
    r"|time.?(?:reference|standard)|fuseau(?: horaire)?|(?:zona|huso|fuso).?(?:hor[aá]ri[ao]|orario)"
    r"|tijdzone|tid[sz]+one?|aikavyöhyke|strefa.?czasowa"
)
_NOT_OF_STAMPS = r"\d:\d\d(?<![+-]\d:\d\d)(?<![+-]\d\d:\d\d)|creat|export|generat|download|erstell|updat"
_LOOSELY_USED = ("WET", "CET", "MEZ", "EET")  # written all year, mostly for the clock with summer time


def with_clock_columns(table: Table, times: TimeColumns, options: ReadOptions) -> TimeColumns:
    """With the columns that hold a zone or a summer-time flag."""
    spare = sorted(set(range(len(table.names))) - times.all - set(table.find(options.column or "")))
    zones, flags = _zone_columns(table, spare), flag_columns(table, spare)
    unused = (*times.unused, *zones, *flags)
    return replace(times, zone=next(iter(zones), None), flag=next(iter(flags), None), unused=unused)


def _zone_columns(table: Table, spare: list[int]) -> list[int]:
    """Those that are named so, or that hold nothing but zones. The start's comes first."""
    found = []
    for i in spare:
        if re.search(rf"(?<![a-z])(?:{_ZONE})(?![a-z])|^offset$", table.names[i], re.IGNORECASE):
            is_zones = table.names[i].lower() != "offset" or ":" in table.columns[i][0].as_py()
        elif is_zones := any(map(_is_zone, table.columns[i][:3].to_pylist())):
            texts = {text.upper() for text in distinct(table.columns[i])[0] if _is_zone(text)}
            is_zones = bool(texts - {*ALSO_WORDS, "EST"}) and each(table.columns[i], _is_zone).mean() > 0.5
        found += [i] if is_zones else []
    return sorted(found, key=lambda i: says_end(table.names[i]))


def _is_zone(text: str) -> bool:
    if re.fullmatch(r"[+-]?\d*|-\d\d?:\d\d", text):
        return False
    return offset_s(text) is not None or ("/" in text and zone_in(text) == text)


def find_clock(
    table: Table,
    format: Format,
    labels: Labels,
    times: TimeColumns,
    options: ReadOptions,
    default_zone: str | None,
) -> tuple[Labels, tzinfo, list[str]]:
    """The stamps with the offsets that a column gives them, the clock of the others, and notes."""
    given = find_zone(options.timezone or default_zone or "UTC")
    name = zone_in(heading := times.heading(table))
    if times.zone is not None and not name and np.isnan(labels.offsets_s).all() and labels.tags in ([], [""]):
        cells = table.columns[times.zone]
        if len(written := [text for text in distinct(cells)[0] if text]) == 1:  # perhaps only once
            cells = pa.repeat(written[0], len(cells))
        offsets_s = each(cells, lambda text: tag_s(_as_zone(text) or ""))
        labels = replace(labels, offsets_s=offsets_s, tags=[_as_zone(t) or "" for t in distinct(cells)[0]])
    tags = [tag.strip("()").upper() if "/" not in tag else tag.strip("()") for tag in labels.tags]
    if len(tags) == 1 and tags[0].isalpha() and tags[0] != "Z":  # one name for all: perhaps of a whole zone
        name, labels = tags[0], replace(labels, offsets_s=np.full(len(labels.days_s), np.nan))
    elif len(loose := [tag for tag in tags if tag and offset_s(tag) is None]) > 1:
        name = _one_of(loose, options)
    elif loose:
        name = loose[0]
    elif not np.isnan(labels.offsets_s).any():
        return labels, _of_offsets(name, tags, format, given), []

    usual = None if format.common and options.timezone else format.zone
    if not name and (not usual or format.common):
        name = _one_of(_in_remarks(table, times), options)
    if not name and format.spring_row and not usual and (found := re.search(r"\((.+)\)", heading)):
        name = found[1]
    zone, notes = _named(name, given, labels, options) if name else (usual, [])
    if zone is None:
        said = f"The stamps state no zone and were read as {given}. If not so, set {setting('timezone')}."
        return labels, given, [said] * (not options.timezone)
    if options.timezone and zone != given:
        notes.append(f"The file has its own clock, {zone}, so the timezone setting was not used.")
    elif name and not notes and not zone_in(heading):
        notes.append(f"The file says that its clock is {name}.")
    return labels, zone, notes


def _of_offsets(name: str | None, tags: list[str], format: Format, given: tzinfo) -> tzinfo:
    """Stamps with offsets need a zone only for the length of days and months."""
    pair = next((pair for pair in BOTH_SEASONS if set(pair.split("/")) == set(tags)), name)
    return find_zone(pair) if pair and "/" in pair else format.zone or given


def _as_zone(text: str) -> str | None:
    """A value that is known to be a zone, so that a bare number is an offset. None for `local`."""
    if re.fullmatch(r"[+-]?\d+(?:[.,]\d+)?(?:e0)?", text) and not re.fullmatch(
        r"[+-]0\d\d\d|[+-]1\d[03]0", text
    ):
        number = float(text.replace(",", "."))
        minutes = round(number * (60 if abs(number) <= 14 else 1 if abs(number) <= 840 else 1 / 60))
        return f"UTC{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
    if offset_s(text) is not None:
        return text.upper()
    return zone_in(text) or (None if re.search(r"lo[ck]al|^-?$", text, re.IGNORECASE) else text)


def _in_remarks(table: Table, times: TimeColumns) -> list[str]:
    """The zones under a key such as `Time Zone`, else in a title, a sentence or another column's name."""
    keyed = table.stated(
        rf"(?:\w+[ _])?(?:{_ZONE})", lambda text: re.match(r"[+-]?\d", text) or zone_in(text)
    )
    # NSRDB and others give the site's zone beside that of the stamps.
    keyed = [pair for pair in keyed if not re.match("local|site|station", pair[0], re.IGNORECASE)] or keyed
    if found := [zone for _, text in keyed if (zone := _as_zone(text))]:
        return found
    lines = [" ".join(row) for row in table.remarks]
    lines += [name for i, name in enumerate(table.names) if i not in times.all and "(" in name]
    lines = [line for line in lines if not re.search(_NOT_OF_STAMPS, line, re.IGNORECASE)]
    # In a sentence, `est` and `cet` are words, and `(VAT)` is no zone.
    named = [zone_in(re.sub(r"\b[Ee]st\b|\b[Cc]et\b", "", line)) for line in lines]
    return [name for name in named if name and ("/" in name or name == "LST" or offset_s(name) is not None)]


def _one_of(names: list[str], options: ReadOptions) -> str | None:
    names = list(dict.fromkeys(names))
    if len({offset_s(name) if offset_s(name) is not None else name for name in names}) <= 1:
        return names[0] if names else None
    if not options.timezone:
        raise BadCell(
            0, f"the file names the zones {listed(names)}. Set {setting('timezone')} to its stamps'."
        )
    return None


def _named(name: str, given: tzinfo, labels: Labels, options: ReadOptions) -> tuple[tzinfo | None, list[str]]:
    """The zone that a file means by a name. The user's, `given`, decides what that leaves open."""
    seasons_s = season_offsets_s(given)
    standard_s = next(iter(seasons_s.values()))
    if "/" in name and (known := zone_in(name) or zone_in(name.title())):
        return find_zone(known), []
    if name == "LST":  # local standard time
        note = (
            f"The stamps were read as standard time in {given}. For another place, set {setting('timezone')}."
        )
        return fixed_zone(standard_s), [note]
    # CST is China's and Cuba's too.
    east_s = seasons_s.get(name, None if name == "CST" else offset_s(name))
    if east_s is None:
        if options.timezone:
            return None, []
        raise BadCell(
            0, f"the zone '{name[:80]}' is unknown or has several meanings. Set {setting('timezone')}."
        )
    fixed = fixed_zone(east_s)
    pair = next((pair for pair in BOTH_SEASONS if pair.startswith(f"{name}/")), None)
    agrees = standard_s == east_s
    local = given if agrees and len(seasons_s) > 1 else find_zone(pair) if pair else fixed
    if name in _LOOSELY_USED:
        if options.timezone and agrees:
            return given, []
        zone, other, case = local, str(fixed), "ignore"
    elif not pair or local is fixed:
        return (local if name != "UTC" and _changes(labels, local) else fixed), []
    elif (options.timezone or "").upper() == pair or _changes(labels, local):
        return local, []
    else:
        zone, other, case = fixed, pair, "follow"
    placed = place(labels.wall_s, local)
    if (labels.wall_s - placed.utc_s == east_s).all():
        return zone, []
    return zone, [
        f"{name} was read as {zone}. If the stamps {case} summer time, set {setting('timezone', other)}."
    ]


def _changes(labels: Labels, zone: tzinfo) -> bool:
    """Whether the rows leave out or repeat an hour where this zone's clock does."""
    placed = place(labels.wall_s, zone)
    return not placed.skipped.any() and unevenness(placed.utc_s) < unevenness(labels.wall_s)
