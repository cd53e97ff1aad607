"""The event log: structlog events stamped with simulated time."""

import json
from collections import Counter
from typing import Any

import numpy as np
import structlog


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


_ENCODER = json.JSONEncoder(default=_plain)  # json.dumps would make one for each event


def _serialize(fields: dict[str, Any], **_: Any) -> str:
    return _ENCODER.encode(fields)


class Journal:
    """Renders events as JSON lines, and keeps the tally that a summary needs.

    It has its own processor chain, so it neither reads nor changes the user's structlog configuration.
    """

    def __init__(self) -> None:
        self.time = ""  # the simulated time, which the simulation keeps up to date
        self.tally: Counter[str] = Counter()
        self.solve_seconds = 0.0
        self._lines: list[str] = []
        self._log = structlog.wrap_logger(
            self,
            processors=[self._stamp, structlog.processors.JSONRenderer(_serialize)],
            wrapper_class=structlog.BoundLogger,
            context_class=dict,
        ).bind()

    def info(self, event: str, /, **fields: Any) -> None:
        """Logs an ordinary event with these fields."""
        self._log.msg(event, **fields | {"level": "info"})

    def warning(self, event: str, /, **fields: Any) -> None:
        """Logs an event that the user should look at, such as a fallback."""
        self._log.msg(event, **fields | {"level": "warning"})

    def _stamp(self, _logger: Any, _method: str, fields: Any) -> dict[str, Any]:
        """The structlog processor that counts an event and adds the simulated time."""
        event = fields["event"]
        self.tally[event] += 1
        if event == "solve":
            self.tally[f"solve.{fields.get('status')}"] += 1
            self.solve_seconds += fields.get("seconds", 0.0)
        return {"time": self.time, "event": event, **fields}

    def msg(self, line: str) -> None:
        """Where structlog delivers a rendered event."""
        self._lines.append(line)

    def drain(self) -> list[str]:
        """Returns the lines logged since the last call, and forgets them."""
        lines = self._lines
        self._lines = []
        return lines
