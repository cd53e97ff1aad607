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
        """The chords as a cost curve: pairs of the MW up to which each reaches, and its cost per MWh."""
        edges_mw = sorted({0.0, *np.linspace(min_mw, max_mw, self.segments + 1).tolist()})
        return [(high, self.a * (low + high) + self.b) for low, high in pairwise(edges_mw)]

    def error_bound_per_h(self, min_mw: float, max_mw: float) -> float:
        """The most by which the chords overstate the cost of an hour."""
        chord_mw = (max_mw - min_mw) / self.segments
        return self.a * chord_mw**2 / 4


@dataclass(frozen=True)
class CostSegment:
    """A range of output over which the marginal cost is constant."""

    low_mw: float
    high_mw: float
    cost_per_mwh: float

    @property
    def width_mw(self) -> float:
        """The size of the range."""
        return self.high_mw - self.low_mw

    def filled_mw(self, power_mw: float) -> float:
        """How much of the range lies under an output."""
        return clip(power_mw, self.low_mw, self.high_mw) - self.low_mw


def cost_segments(curve: list[tuple[float, float]], low_mw: float, high_mw: float) -> list[CostSegment]:
    """The parts of a `[up to MW, marginal cost]` curve that lie between two outputs."""
    segments = []
    from_mw = 0.0
    for up_to_mw, cost in curve:
        segment = CostSegment(max(from_mw, low_mw), min(up_to_mw, high_mw), cost)
        if segment.width_mw > 0:
            segments.append(segment)
        from_mw = up_to_mw
    return segments
