"""The section that shows where delivery left the plan and why, for a run and for an explained day."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sim.feedback import REPLAN_REASONS
from sim.local_control import REASONS
from vppsim.jobs import off_plan
from vppsim.report.figures import BLUE, GREEN, GREY, INDIGO, ORANGE, PINK, RED, SKY
from vppsim.report.page import Block, LegendEntry, Table, Text
from vppsim.report.panels import Panel
from vppsim.report.run_data import RunData
from vppsim.report.wording import counted, listed, number

TITLE = "Off plan"
LEAD = (
    "In each step the local controller moves an asset off its setpoint where a promise needs it, or where "
    "it pays. That is its job, and no fault. More power into the grid is above zero."
)
_MAX_UNFOLDED_ROWS = 16
_LEAST_SHOWN_MWH = 0.0005  # less would read as 0
_COLOURS = {
    "grid_limit": RED,
    "reserve": INDIGO,
    "firm_contract": GREEN,
    "peak": ORANGE,
    "corridor": PINK,
    "imbalance": BLUE,
    "value": SKY,
}


class Departures:
    """A period's moves off the setpoints, and the new plans that its delivery called for."""

    def __init__(self, data: RunData) -> None:
        self._data = data
        lines = data.run.event_lines
        moves = off_plan.moves_table(lines, data.ledger.index, data.steps.timezone)
        self._moves = moves.assign(step=data.ledger.index.get_indexer(moves.index))
        days = set(data.days.astype(str).tolist())
        self._replans = [event for event in off_plan.replans(lines) if event["day"] in days]

    def sentences(self) -> list[str]:
        """Returns what the page's conclusion says of them."""
        moved_mwh = self._moves["moved_mw"].abs() * self._data.step_hours
        return sentences(moved_mwh.groupby(self._moves["reason"].to_numpy()).sum().to_dict(), self._counts())

    def _counts(self) -> dict[str, int]:
        return {reason: len(self._replans_for(reason)) for reason in REPLAN_REASONS}

    def _replans_for(self, reason: str) -> list[dict[str, Any]]:
        return [event for event in self._replans if event["reason"] == reason]

    def panels(self) -> list[Panel]:
        """Returns the panel of the moves by reason, if there were any."""
        panel = Panel("Moves off the setpoints", "MW", 200)
        step_count = len(self._data.ledger)
        for reason, words in REASONS.items():
            moves = self._moves[self._moves["reason"] == reason]
            entry = LegendEntry(words, _COLOURS.get(reason, GREY))
            # Apart, so that two assets which move against each other do not cancel.
            for moved_mw in (moves["moved_mw"].clip(lower=0), moves["moved_mw"].clip(upper=0)):
                if moved_mw.any():
                    panel.add_stacked(entry, np.bincount(moves["step"], moved_mw, step_count).astype(float))
        return [panel] if panel.series else []

    def tables(self) -> list[Block]:
        """Returns a table of the moves by asset and reason, and a paragraph for each cause of new plans."""
        data = self._data
        is_one_day = len(data.days) == 1
        rows = []
        colours = []
        for (asset, reason), moves in self._by_size():
            moved_mwh = moves["moved_mw"] * data.step_hours
            is_moved = np.isin(np.arange(len(data.ledger)), moves["step"])
            when = listed(data.steps.spells(is_moved), 4) if is_one_day else self._main_days(moves)
            raised = number(moved_mwh.clip(lower=0).sum())
            lowered = number(-moved_mwh.clip(upper=0).sum())
            rows.append([REASONS[reason], asset, when, raised, lowered, f"{len(moves) * data.step_hours:,g}"])
            colours.append(_COLOURS.get(reason, GREY))
        header = ["Why", "Asset", "When" if is_one_day else "Most on", "Up, MWh", "Down, MWh", "Hours"]
        folded = f"All {counted(len(rows), 'row')}" if len(rows) > _MAX_UNFOLDED_ROWS else ""
        blocks: list[Block] = [Table(header, rows, 3, folded, colours=colours)] if rows else []
        for reason, words in REPLAN_REASONS.items():
            events = self._replans_for(reason)
            if events:
                when = self._times(events) if is_one_day else self._days(events)
                blocks.append(Text(f"{counted(len(events), 'new plan')} {words}: {when}."))
        return blocks

    def _by_size(self) -> list[tuple[Any, pd.DataFrame]]:
        """The moves of each asset for each reason, those with the most energy first."""
        groups = list(self._moves.groupby(["asset", "reason"], sort=False))
        return sorted(groups, key=lambda group: -group[1]["moved_mw"].abs().sum())

    def _main_days(self, moves: pd.DataFrame) -> str:
        """The day with the most energy moved, and how many others there were."""
        data = self._data
        by_day = np.bincount(data.steps.day_of_step[moves["step"]], moves["moved_mw"].abs())
        others = int(np.count_nonzero(by_day)) - 1
        return f"{data.days[by_day.argmax()]}" + (f", and {counted(others, 'other day')}" if others else "")

    def _times(self, events: Sequence[Mapping[str, Any]]) -> str:
        zone = self._data.steps.timezone
        return listed([f"{pd.Timestamp(event['time']).tz_convert(zone):%H:%M}" for event in events])

    def _days(self, events: Sequence[Mapping[str, Any]]) -> str:
        return listed(list(dict.fromkeys(event["day"] for event in events)))


def sentences(mwh_by_reason: Mapping[str, float], replans: Mapping[str, int]) -> list[str]:
    """Returns a sentence on the energy that was moved and its main reason, and one on the new plans."""
    found = []
    total_mwh = sum(mwh_by_reason.values())
    if total_mwh >= _LEAST_SHOWN_MWH:
        main = max(mwh_by_reason, key=mwh_by_reason.__getitem__)
        share = mwh_by_reason[main] / total_mwh
        how_much = "" if len(mwh_by_reason) == 1 else f" {share:.0%} of it"
        found.append(f"Delivery left the plan by {number(total_mwh)} MWh,{how_much} {REASONS[main]}.")
    made = [f"{counted(count, 'new plan')} {REPLAN_REASONS[why]}" for why, count in replans.items() if count]
    if made:
        found.append(f"The controller made {listed(made)}.")
    return found


def summary_sentences(summary: Mapping[str, Any]) -> list[str]:
    """Returns those sentences from a run's summary. One from before release 0.3.0 gives none."""
    mwh_by_reason: dict[str, float] = {}
    for of_asset in summary.get("off_plan", {}).values():
        for reason, mwh in of_asset.items():
            mwh_by_reason[reason] = mwh_by_reason.get(reason, 0.0) + mwh
    return sentences(mwh_by_reason, summary.get("replans", {}))
