"""The warnings in a run's event log, as a banner and as a section with their reasons."""

import json
from typing import Any

from vppsim.jobs.warning_kinds import WARNING_KINDS, WarningKind
from vppsim.report.page import Block, Section, Table, Text
from vppsim.report.wording import counted, listed, number
from vppsim.result import Run

LoggedWarning = dict[str, Any]  # a line of events.jsonl whose level is "warning"

MAX_ROWS = 30
_MAX_KINDS_IN_BANNER = 6
_MAX_REASON_LENGTH = 500


def read_warnings(run: Run) -> list[LoggedWarning]:
    """Returns a run's warnings. A line of the log that is damaged is passed over."""
    warnings = []
    for line in run.event_lines:
        if '"warning"' not in line:  # far quicker than parsing every line
            continue
        try:
            event = json.loads(line)
        except ValueError:
            continue
        if isinstance(event, dict) and event.get("level") == "warning":
            warnings.append(event)
    return warnings


def _kind(event: LoggedWarning) -> WarningKind:
    """An event that a user's controller made up gets its own name as its title."""
    name = str(event.get("event"))
    return WARNING_KINDS.get(name, WarningKind(name, ""))


def title(event: LoggedWarning) -> str:
    """Returns what kind of thing went wrong, in a few words."""
    return _kind(event).title


def day_of(event: LoggedWarning) -> str:
    """Returns the ISO date of the day that a warning is about."""
    return str(event.get("day") or event.get("time", ""))[:10]


def _reason(event: LoggedWarning) -> str:
    """Returns why it happened, to which series or part, and what was used instead."""
    reason = str(event.get("reason") or _kind(event).reason or "no reason was logged")
    if len(reason) > _MAX_REASON_LENGTH:
        reason = f"{reason[:_MAX_REASON_LENGTH]}…"
    text = f"{reason.rstrip('.')}."
    subject = event.get("series") or event.get("part")
    if subject:
        text = f"{subject}: {text}"
    if "used" in event:
        text += f" Used instead: {event['used']}."
    return text


def caution(warnings: list[LoggedWarning]) -> list[str]:
    """Returns the banner that says on how many days each kind of warning came, if any did."""
    if not warnings:
        return []
    days_by_title: dict[str, set[str]] = {}
    for event in warnings:
        days_by_title.setdefault(title(event), set()).add(day_of(event))
    sentences = [f"{what} on {counted(len(days), 'day')}." for what, days in days_by_title.items()]
    return [f"{' '.join(sentences[:_MAX_KINDS_IN_BANNER])} The reasons are under Warnings."]


def warnings_section(warnings: list[LoggedWarning]) -> Section:
    """Returns a table with one row for all the warnings of the same kind and reason."""
    alike: dict[tuple[str, str], list[LoggedWarning]] = {}
    for event in warnings:
        alike.setdefault((title(event), _reason(event)), []).append(event)
    # Each kind of warning gets a row before any gets a second.
    first_rows: dict[str, list[str]] = {}
    further_rows = []
    for (what, why), events in alike.items():
        row = _row(what, why, events)
        if what in first_rows:
            further_rows.append(row)
        else:
            first_rows[what] = row
    rows = [*first_rows.values(), *further_rows]

    blocks: list[Block] = []
    if rows:
        blocks.append(Table(["What and why", "Days", "Times"], rows[:MAX_ROWS], text_columns=2))
    if len(rows) > MAX_ROWS:
        blocks.append(Text(f"{len(rows) - MAX_ROWS:,} other reasons are left out here."))
    return Section("Warnings", "Each is an event in events.jsonl.", blocks)


def _row(what: str, why: str, events: list[LoggedWarning]) -> list[str]:
    missed_mwh = sum(event.get("mwh", 0) for event in events if _kind(event).reason)
    amount = f" {number(missed_mwh)} MWh in all." if missed_mwh else ""
    days = list(dict.fromkeys(map(day_of, events)))
    return [f"{what}. {why}{amount}", listed(days, 4), f"{len(events):,}"]
