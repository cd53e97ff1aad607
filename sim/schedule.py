"""What the plant has promised for one delivery day, and how it means to keep the promise."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sim.basics.arrays import Array, Columns
from sim.delivery import Plan, rows
from sim.markets import Gate
from sim.parts.component import Values


@dataclass
class DaySchedule:
    start: int
    stop: int
    setpoints: dict[str, list[Values]]  # by asset or contract, then by step
    forecasts: Columns = field(default_factory=dict)  # as they stood when the day was opened
    awards: dict[str, Columns] = field(default_factory=dict)  # by market
    range_mw: Columns = field(default_factory=dict)  # `low` and `high`, to which the position is held
    is_sold: bool = False  # whether the market that opens a day has cleared

    @property
    def position_mwh(self) -> Array:
        """The sum over all markets."""
        sold = (award["position_mwh"] for award in self.awards.values() if "position_mwh" in award)
        return sum(sold, np.zeros(self.stop - self.start))

    def owed(self, t: int) -> tuple[float, Values]:
        """In the day's step `t`: the position in MWh, and by market the MW of its duty."""
        position_mwh, awards_mw = 0.0, {}
        for name, award in self.awards.items():
            if "position_mwh" in award:
                position_mwh += award["position_mwh"].item(t)
            if "awarded_mw" in award:
                awards_mw[name] = award["awarded_mw"].item(t)
        return position_mwh, awards_mw

    def award(self, gate: Gate, award: Columns) -> None:
        """Books a market's award. Until its results are out, that is all that its bid might win."""
        held = self.awards.setdefault(gate.market, {})
        for key, values in award.items():
            whole = held.setdefault(key, np.zeros(self.stop - self.start))
            whole[gate.start - self.start : gate.stop - self.start] = values

    def follow(self, plan: Plan, plan_start: int, plan_stop: int) -> None:
        """Takes over what a plan says about this day. Parts that it leaves out keep their setpoints."""
        start, stop = max(self.start, plan_start), min(self.stop, plan_stop)
        for name, setpoints in plan.items() if start < stop else ():
            mine = {key: values[start - plan_start : stop - plan_start] for key, values in setpoints.items()}
            self.setpoints[name][start - self.start : stop - self.start] = rows(mine, stop - start)

    def to_json(self) -> dict[str, Any]:
        awards = {market: _as_lists(award) for market, award in self.awards.items()}
        return vars(self) | {
            "forecasts": _as_lists(self.forecasts),
            "range_mw": _as_lists(self.range_mw),
            "awards": awards,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "DaySchedule":
        awards = {market: _as_arrays(award) for market, award in stored["awards"].items()}
        return replace(
            cls(**stored),
            forecasts=_as_arrays(stored["forecasts"]),
            range_mw=_as_arrays(stored["range_mw"]),
            awards=awards,
        )


def _as_lists(columns: Columns) -> dict[str, list[float]]:
    return {key: values.tolist() for key, values in columns.items()}


def _as_arrays(lists: dict[str, list[float]]) -> Columns:
    return {key: np.array(values) for key, values in lists.items()}
