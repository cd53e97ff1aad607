"""What the plant has promised for one delivery day, and how it means to keep the promise."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sim.arrays import Array
from sim.component import Values
from sim.delivery import Plan, rows


@dataclass
class Commitment:
    start: int
    stop: int
    limit_prices: Array  # the bid, a row a step
    quantities_mwh: Array
    forecasts: dict[str, Array]  # as they stood at the gate
    setpoints: dict[str, list[Values]]  # by asset or contract, then by step
    position_mwh: Array | None = None  # once the auction has cleared

    def follow(self, plan: Plan, plan_start: int, plan_stop: int) -> None:
        """Takes over what a plan says about this day. Parts that it leaves out keep their setpoints."""
        start, stop = max(self.start, plan_start), min(self.stop, plan_stop)
        for name, setpoints in plan.items():
            mine = {key: values[start - plan_start : stop - plan_start] for key, values in setpoints.items()}
            self.setpoints[name][start - self.start : stop - self.start] = rows(mine, stop - start)

    def to_json(self) -> dict[str, Any]:
        assert self.position_mwh is not None
        return vars(self) | {
            "limit_prices": self.limit_prices.tolist(),
            "quantities_mwh": self.quantities_mwh.tolist(),
            "forecasts": {name: values.tolist() for name, values in self.forecasts.items()},
            "position_mwh": self.position_mwh.tolist(),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Commitment":
        arrays = {key: np.array(stored[key]) for key in ("limit_prices", "quantities_mwh", "position_mwh")}
        forecasts = {name: np.array(values) for name, values in stored["forecasts"].items()}
        return cls(
            stored["start"], stored["stop"], forecasts=forecasts, setpoints=stored["setpoints"], **arrays
        )
