"""The days of a run so far: in memory, and in its folder if it has one."""

from time import monotonic
from typing import Any

import numpy as np
import pandas as pd

from sim.basics.arrays import Array, Columns
from sim.time.calendar import Calendar
from vppsim.folder import EVENTS, LEDGER, PARTIAL
from vppsim.folder.ledger_file import DECIMALS, header_line, read_ledger, row_lines
from vppsim.folder.writer import FolderWriter

_WRITE_EVERY_S = 1.0  # on Windows, a virus scanner reads the file after each write


class LedgerWriter:
    def __init__(self, calendar: Calendar, writer: FolderWriter | None) -> None:
        self._calendar, self._writer = calendar, writer
        self.events: list[str] = []
        self._names: list[str] = []
        self._tables: list[Array] = []
        self._written_tables = self._written_steps = self._written_events = 0
        self._written_at = monotonic()

    def rewind(self) -> dict[str, Any] | None:
        """Takes up the days before the folder's last checkpoint, and returns that."""
        if not (self._writer and (stored := self._writer.rewind())):
            return None
        done = read_ledger(self._writer.folder / PARTIAL[LEDGER])
        self._names, self._tables = list(done.columns), [done.to_numpy()]
        self.events = (self._writer.folder / PARTIAL[EVENTS]).read_text(encoding="utf-8").splitlines()
        self._written_tables, self._written_steps, self._written_events = 1, len(done), len(self.events)
        return stored

    def add(self, columns: Columns, events: list[str]) -> None:
        self._names = self._names or list(columns)
        self._tables.append(np.array(list(columns.values()), float).T.round(DECIMALS) + 0.0)
        self.events += events
        if monotonic() > self._written_at + _WRITE_EVERY_S:
            self.write()

    def write(self) -> None:
        if not (self._writer and (tables := self._tables[self._written_tables :])):
            return
        table, first = np.concatenate(tables), self._written_steps
        events = self.events[self._written_events :]
        # Counted first, so that a write that fails is not repeated on top of its own remains.
        self._written_tables, self._written_events = len(self._tables), len(self.events)
        self._written_steps, self._written_at = first + len(table), monotonic()
        first_s = self._calendar.start_s(self._calendar.first_step + first)
        seconds = first_s + self._calendar.step_s * np.arange(len(table))
        self._writer.append(LEDGER, ("" if first else header_line(self._names)) + row_lines(seconds, table))
        self._writer.append(EVENTS, "".join(f"{line}\n" for line in events))

    def checkpoint(self, state: dict[str, Any]) -> None:
        if self._writer:
            self.write()
            self._writer.checkpoint(state)

    def ledger(self) -> pd.DataFrame:
        times = self._calendar.times(self._calendar.first_step, self._calendar.steps)
        return pd.DataFrame(np.concatenate(self._tables), times, self._names)
