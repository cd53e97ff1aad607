"""What a stock is worth at a window's end: energy, water, cycles or a contract's balance.

It is the water-value method. At a marginal value λ, a stock goes to every use that earns more than λ. So the
level at which it is worth λ is that of one period later, plus what this period uses at λ, less what comes in,
held within the stock's size. That is worked back from the end of a coarse plan, on each path of the future.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
import pyomo.core as pyo

from sim.basics.arrays import Array, IntArray
from sim.parts.blocks import parameter

SEGMENTS = 8
MOST_HOURS = 24 * 400
_VALUES = np.linspace(0, 1, 33)  # quantiles of the uses' worth at which levels are worked out
_EDGES = np.linspace(0, 1, SEGMENTS + 1)
_SOONER = 1e-3  # share by which a gain now beats the same one later

Use = tuple[Array | float, Array | float]  # by path and hour: how much it takes, and what each unit earns


def value_stock(block: Any, stock: Any) -> Any:
    """The worth of a stock, in segments of the parameters `width` and `worth`."""
    block.worth, block.width = parameter(range(SEGMENTS)), parameter(range(SEGMENTS))
    block.kept = pyo.Var(range(SEGMENTS), bounds=lambda b, k: (0, b.width[k]))
    block.stock = pyo.Constraint(expr=sum(block.kept.values()) == stock)
    return sum(block.worth[k] * block.kept[k] for k in range(SEGMENTS))


@dataclass(frozen=True)
class ValueCurve:
    """`levels[path, n]` is the level at which one more unit is worth `values[n]`. The values fall."""

    values: Array
    levels: Array

    def at(self, levels: Array) -> Array:
        worth = sum([np.interp(levels, path, self.values) for path in self.levels]) / len(self.levels)
        return np.asarray(worth - _SOONER * np.abs(worth))


WORTHLESS = ValueCurve(np.zeros(1), np.zeros((1, 1)))


def segments(worth: ValueCurve, size: float, low: float = 0.0, high: float = np.inf) -> dict[str, Array]:
    """The parameters of `value_stock`.

    The segments are finest from `low` to `high`, which a plan can reach.
    """
    low, high = min(max(low, 0.0), size), max(min(high, size), 0.0)
    edges = low + (high - low) * _EDGES
    middles = (edges[:-1] + edges[1:]) / 2
    edges[0], edges[-1] = 0.0, size
    return {"worth": worth.at(middles), "width": edges[1:] - edges[:-1]}


def hours_ahead(turnover_hours: float, hours_left: float) -> int:
    """How far the coarse plan looks. A stock that turns over within a day needs only the next."""
    wanted = 24 if turnover_hours <= 24 else min(12 * turnover_hours, MOST_HOURS)
    return int(np.ceil(min(wanted, hours_left)))


def stock_worth(
    uses: Sequence[Use],
    inflow: Array | float,
    size: float,
    hours: int,
    turnover_hours: float,
    end: Sequence[tuple[float, float]] | None,
    retention: float = 1.0,
    spills: bool = False,
) -> ValueCurve:
    """`end` lists the uses that are left after `hours`. With None, life goes on: it is worth a middling use.

    `retention` is the share of the stock that an hour leaves. One that `spills` is never worth less than
    nothing.
    """
    # Losses are taken out by counting in units of the first hour.
    growth = retention ** -np.arange(1.0, hours + 1).clip(max=-7 / np.log(retention) if retention < 1 else 1)
    tables = [one for one in (inflow, *chain(*uses)) if isinstance(one, np.ndarray) and one.ndim == 2]
    paths = max(map(len, tables), default=1)
    amounts, worths = np.empty((2, len(uses), paths, hours))
    for n, (amount, worth) in enumerate(uses):
        amounts[n], worths[n] = amount * growth, worth / growth
    middling = _middling(worths[amounts > 0])
    values = np.array([*{*middling.tolist(), *(worth / growth[-1] for _, worth in end or ()), 0.0}])
    nudges = 1e-9 * (1 + np.abs(values))
    values = np.sort(np.concatenate([values - nudges, values + nudges]))

    # By period, path and falling value: what the uses that earn more take, less what comes in.
    starts, period = _periods(hours, round(turnover_hours) if turnover_hours < MOST_HOURS else MOST_HOURS)
    count = len(values) + 1
    cells = (period * paths + np.arange(1, paths + 1)[:, None]) * count - 1 - values.searchsorted(worths)
    taken = np.bincount(cells.ravel(), amounts.ravel(), len(starts) * paths * count)
    taken = taken.reshape(len(starts), paths, count)
    taken[:, :, 0] -= np.add.reduceat(np.atleast_2d(inflow * growth), starts, axis=1).T
    drawn = taken.cumsum(axis=2)[:, :, :-1]

    values, sizes = values[::-1], (size * np.concatenate([[1.0], growth])).tolist()
    if end is None:
        levels = sizes[-1] * (1 - middling.searchsorted(values, "right") / len(middling))
    else:
        levels = sum(
            (growth[-1] * amount * (worth / growth[-1] > values) for amount, worth in end), 0 * values
        )
    levels = np.minimum(levels, sizes[-1])
    for n, start in reversed(list(enumerate(starts.tolist()))):
        levels = np.minimum(np.maximum(levels + drawn[n], 0.0), sizes[start])
    return ValueCurve(values.clip(0) if spills else values, levels)


def _middling(worths: Array) -> Array:
    """Their quantiles, from a sample if they are many."""
    sample = np.sort(worths[:: 1 + len(worths) // 4000 | 1]) if worths.size else np.zeros(1)
    return np.asarray(sample[(_VALUES * (len(sample) - 1)).astype(int)])


@lru_cache(maxsize=64)
def _periods(hours: int, turnover_hours: int) -> tuple[IntArray, IntArray]:
    """Their first hours, and each hour's period.

    They lengthen with distance, but stay short beside the time to turn the stock over.
    """
    starts = [0]
    while (following := starts[-1] + max(min(turnover_hours // 12, 4 + starts[-1] // 4, 168), 1)) < hours:
        starts.append(following)
    return np.array(starts), np.searchsorted(starts, np.arange(hours), "right") - 1
