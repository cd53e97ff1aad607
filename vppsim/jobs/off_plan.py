"""Where delivery left the plan and why, and the new plans that it called for, read from a run's events."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sim.feedback import REPLAN_REASONS
from sim.local_control import REASONS
from vppsim.folder.ledger_file import DECIMALS

# A user's controller may log events of the same names, which lack these fields.
_FIELDS = {
    "off_plan": {"day", "part", "mwh_by_reason", "moved_mw", "reasons"},
    "replan": {"day", "reason"},
}


def _events(lines: Sequence[str], name: str) -> Iterator[dict[str, Any]]:
    """Yields the events of one name. A line that is damaged is passed over."""
    quoted = f'"{name}"'
    for line in lines:
        if quoted not in line:  # far quicker than parsing every line
            continue
        try:
            event = json.loads(line)
        except ValueError:
            continue
        if isinstance(event, dict) and event.get("event") == name and event.keys() >= _FIELDS[name]:
            yield event


def off_plan_summary(lines: Sequence[str]) -> dict[str, Any]:
    """Returns a summary's `off_plan`, the MWh moved by asset and reason, and its `replans` by reason."""
    mwh_by_asset: dict[str, dict[str, float]] = {}
    for event in _events(lines, "off_plan"):
        totals = mwh_by_asset.setdefault(event["part"], {})
        for reason, mwh in event["mwh_by_reason"].items():
            totals[reason] = round(totals.get(reason, 0.0) + mwh, DECIMALS)
    counts = Counter(event["reason"] for event in replans(lines))
    return {"off_plan": mwh_by_asset, "replans": {reason: counts[reason] for reason in REPLAN_REASONS}}


def replans(lines: Sequence[str]) -> list[dict[str, Any]]:
    """Returns the events of the new plans that delivery called for."""
    return [event for event in _events(lines, "replan") if event["reason"] in REPLAN_REASONS]


def moves_table(lines: Sequence[str], times: pd.DatetimeIndex, timezone: str) -> pd.DataFrame:
    """Returns a row for each asset and step in which it left its setpoint, over whole days of `times`.

    The columns are `asset`, `moved_mw` with more power into the grid positive, and `reason`.
    """
    local_days = times.tz_convert(timezone).tz_localize(None).to_numpy("datetime64[D]")
    days, first_steps = np.unique(local_days, return_index=True)
    first_step_of = dict(zip(days.astype(str).tolist(), first_steps.tolist(), strict=True))
    steps = []
    rows = []
    for event in _events(lines, "off_plan"):
        if event["day"] not in first_step_of:
            continue
        by_step = zip(event["moved_mw"], event["reasons"], strict=True)
        for step, (moved_mw, reason) in enumerate(by_step, first_step_of[event["day"]]):
            if moved_mw and reason in REASONS:
                steps.append(step)
                rows.append((event["part"], moved_mw, reason))
    table = pd.DataFrame(rows, times[np.array(steps, int)], ["asset", "moved_mw", "reason"])
    return table.astype({"moved_mw": float}).sort_index(kind="stable")
