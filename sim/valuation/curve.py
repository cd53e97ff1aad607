"""A stock's value curve, and the piecewise-linear form in which a Pyomo block takes it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from sim.basics.arrays import Array
from sim.parts.blocks import declare, parameter

# More segments follow a curve more closely, and each adds a variable to the model.
SEGMENTS = 8
_EDGE_SHARES = np.linspace(0, 1, SEGMENTS + 1)

# The share by which a gain now beats the same gain later. It breaks ties, so that no plan waits for ever.
_DISCOUNT = 1e-3


@dataclass(frozen=True)
class ValueCurve:
    """The marginal value of a stock by its level, on each path of the future.

    Attributes:
        values: Marginal values, falling, in money for each unit of the stock.
        levels: `levels[path, n]` is the level at which one more unit is worth `values[n]`.
    """

    values: Array
    levels: Array

    def at(self, levels: Array) -> Array:
        """What one more unit is worth at each of these levels: the paths' mean, slightly discounted."""
        by_path = [np.interp(levels, path, self.values) for path in self.levels]
        mean = sum(by_path) / len(by_path)
        return np.asarray(mean - _DISCOUNT * np.abs(mean))


WORTHLESS = ValueCurve(np.zeros(1), np.zeros((1, 1)))


def value_stock(block: Any, stock: Any) -> Any:
    """Adds a piecewise-linear value curve to a block, and returns the terminal value of `stock`.

        Σ kept[k] = stock,    0 ≤ kept[k] ≤ width[k],    value = Σ worth[k] · kept[k]

    `worth` falls from segment to segment, so a solver fills them in order without any binary variable.
    """
    declare(block, has_value_curve=True)
    segments = range(SEGMENTS)
    block.worth = parameter(segments)
    block.width = parameter(segments)
    block.kept = pyo.Var(segments, bounds=lambda b, k: (0, b.width[k]))
    block.stock = pyo.Constraint(expr=sum(block.kept.values()) == stock)
    return sum(block.worth[k] * block.kept[k] for k in segments)


def value_segments(
    curve: ValueCurve, size: float, low: float = 0.0, high: float = np.inf
) -> dict[str, Array]:
    """The parameters `worth` and `width` of `value_stock`, for a stock that holds up to `size`.

    The segments divide the levels that a plan can reach, from `low` to `high`, evenly. The first and last
    then stretch to the stock's bounds. Each takes the marginal value at its middle, so where the curve has a
    step, a plan may keep up to half a segment too much or too little.
    """
    low = min(max(low, 0.0), size)
    high = max(min(high, size), 0.0)
    edges = low + (high - low) * _EDGE_SHARES
    middles = (edges[:-1] + edges[1:]) / 2
    edges[0] = 0.0
    edges[-1] = size
    return {"worth": curve.at(middles), "width": edges[1:] - edges[:-1]}
