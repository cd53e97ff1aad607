"""A thermal unit's fuel cost. One piecewise-linear curve serves the optimizer and the accounts."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from pydantic import Field

from sim.basics.settings import Settings
from sim.parts.component import clip


class QuadraticCost(Settings):
    """An hourly cost of a·P² + b·P, replaced by its chords.

    Chords of width Δ overstate the cost by at most a·Δ²/4 an hour.
    """

    a: float = Field(ge=0, description="Cost per MW² and hour.")
    b: float = Field(description="Cost per MWh.")
    segments: int = Field(10, ge=1, le=200, description="Number of chords between min_mw and max_mw.")

    def curve(self, min_mw: float, max_mw: float) -> list[tuple[float, float]]:
        edges = sorted({0.0, *np.linspace(min_mw, max_mw, self.segments + 1).tolist()})
        return [(high, self.a * (low + high) + self.b) for low, high in pairwise(edges)]

    def error_bound_per_h(self, min_mw: float, max_mw: float) -> float:
        return self.a * ((max_mw - min_mw) / self.segments) ** 2 / 4


@dataclass(frozen=True)
class Segment:
    low_mw: float
    high_mw: float
    cost_per_mwh: float

    @property
    def width_mw(self) -> float:
        return self.high_mw - self.low_mw

    def filled_mw(self, power_mw: float) -> float:
        return clip(power_mw, self.low_mw, self.high_mw) - self.low_mw


def segments(curve: list[tuple[float, float]], low_mw: float, high_mw: float) -> list[Segment]:
    """The parts of a `[up to MW, marginal cost]` curve between two outputs."""
    starts = [0.0] + [up_to for up_to, _ in curve]
    parts = [
        Segment(max(start, low_mw), min(up_to, high_mw), cost)
        for start, (up_to, cost) in zip(starts, curve, strict=False)
    ]
    return [part for part in parts if part.width_mw > 0]
