"""A finished run."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from sim.basics.errors import InputError
from vppsim.folder import EVENTS, INPUTS, LEDGER, SUMMARY
from vppsim.folder.disk import read_record
from vppsim.folder.ledger_file import read_ledger
from vppsim.folder.provenance import refuse_other_version
from vppsim.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Run:
    """What a run folder holds: the summary, a ledger row for each step on UTC times, and the events."""

    summary: dict[str, Any] = field(repr=False)
    ledger: pd.DataFrame = field(repr=False)
    event_lines: list[str] = field(repr=False)
    folder: Path | None = None
    # For `explain`: the scenario and any controller object, if the run was made in this process.
    source: tuple[Scenario, Any] | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """A user's objects need not be fit to pickle."""
        return vars(self) | {"source": None}

    @property
    def profit(self) -> float:
        return float(self.summary["profit"])

    @cached_property
    def events(self) -> pd.DataFrame:
        """A row for each event, with a column for each field that any of them has."""
        return pd.DataFrame([json.loads(line) for line in self.event_lines])

    @cached_property
    def daily(self) -> pd.DataFrame:
        """Profit and cash lines by local delivery day."""
        cash = [name for name in self.ledger if name.startswith("cash.")]
        days = self.ledger.index.tz_convert(self.summary["time"]["timezone"]).tz_localize(None).normalize()
        return self.ledger[["profit", *cash]].groupby(days.rename("day")).sum()


def open_run(folder: str | Path) -> Run:
    """Reads a finished run folder. Nothing in it is executed or unpickled."""
    folder = Path(folder)
    if not (folder / SUMMARY).is_file():
        refuse_other_version(folder)
        if (folder / INPUTS).is_file():
            raise InputError(f"The run in {folder} is unfinished. Run it again with --resume.")
        raise InputError(f"{folder} is not a run folder: it has no {SUMMARY}. Check the path.")
    summary = read_record(folder / SUMMARY)
    try:
        lines = (folder / EVENTS).read_text(encoding="utf-8").splitlines()
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {folder / EVENTS}: {getattr(error, 'strerror', error)}.") from None
    ledger = read_ledger(folder / LEDGER)
    if len(ledger) != (steps := summary.get("time", {}).get("steps")):
        raise InputError(
            f"{folder / LEDGER} has {len(ledger):,} rows, but the run had {steps}. Restore the file."
        )
    return Run(summary, ledger, lines, folder)
