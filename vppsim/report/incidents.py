"""The warnings of a run, with their reasons."""

import json
from typing import Any

from vppsim.jobs.warning_kinds import WARNING_KINDS, WarningKind
from vppsim.report.page import Block, Section, Table, Text
from vppsim.report.wording import counted, listed, number
from vppsim.result import Run

Event = dict[str, Any]
MOST_ROWS = 30


def read_warnings(run: Run) -> list[Event]:
    """Parses only the few lines that can be warnings. One that is damaged is passed over."""
    events = []
    for line in run.event_lines:
        if '"warning"' in line:
            try:
                event = json.loads(line)
            except ValueError:
                continue
            if isinstance(event, dict) and event.get("level") == "warning":
                events.append(event)
    return events


def _kind(event: Event) -> WarningKind:
    """A user's controller may log events of its own."""
    name = str(event.get("event"))
    return WARNING_KINDS.get(name, WarningKind(name, ""))


def title(event: Event) -> str:
    return _kind(event).title


def day_of(event: Event) -> str:
    return str(event.get("day") or event.get("time", ""))[:10]


def _reason(event: Event) -> str:
    reason = str(event.get("reason") or _kind(event).reason or "no reason was logged")
    reason = reason if len(reason) <= 500 else f"{reason[:500]}…"
    subject = event.get("series") or event.get("part")
    used = f" Used instead: {event['used']}." if "used" in event else ""
    return f"{f'{subject}: ' if subject else ''}{reason.rstrip('.')}.{used}"


def caution(events: list[Event]) -> list[str]:
    days: dict[str, set[str]] = {}
    for event in events:
        days.setdefault(title(event), set()).add(day_of(event))
    sentences = [f"{what} on {counted(len(when), 'day')}." for what, when in list(days.items())[:6]]
    return [f"{' '.join(sentences)} The reasons are under Warnings."] if events else []


def warnings_section(events: list[Event]) -> Section:
    alike: dict[tuple[str, str], list[Event]] = {}
    for event in events:
        alike.setdefault((title(event), _reason(event)), []).append(event)
    # Each kind of warning gets a row before any gets a second.
    firsts = {what: (what, why) for what, why in reversed(alike)}.values()
    rows = []
    for what, why in sorted(alike, key=lambda key: key not in firsts)[:MOST_ROWS]:
        found = alike[what, why]
        missed_mwh = sum(event.get("mwh", 0) for event in found if _kind(event).reason)
        amount = f" {number(missed_mwh)} MWh in all." if missed_mwh else ""
        days = listed(list(dict.fromkeys(map(day_of, found))), 4)
        rows.append([f"{what}. {why}{amount}", days, f"{len(found):,}"])
    blocks: list[Block] = [Table(["What and why", "Days", "Times"], rows, text_columns=2)] if rows else []
    if len(alike) > MOST_ROWS:
        blocks.append(Text(f"{len(alike) - MOST_ROWS:,} other reasons are left out here."))
    return Section("Warnings", "Each is an event in events.jsonl.", blocks)
