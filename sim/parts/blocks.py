"""Pieces that Pyomo blocks share: parameters, either/or rules and the value of what is left."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from sim.basics.arrays import Array
from sim.time.window import Window

SEGMENTS = 6
SEGMENT_MIDDLES = (np.arange(SEGMENTS) + 0.5) / SEGMENTS


# The limits that a plan breaks if it must, the most sacred first. Each is named as its event or its key is.
LAST_RESORTS = (
    "min_flow_missed",
    "grid_overload",
    "load_shed",
    "firm_uncovered",
    "smoothness.max_above_mean",
    "smoothness.max_below_mean",
    "smoothness.max_change",
    "first_change",  # from what was delivered before the window, which forecast error may have moved
)


def parameter(*index: Any) -> Any:
    """A number, or one per index, that changes from solve to solve."""
    return pyo.Param(*index, mutable=True, initialize=0.0, within=pyo.Reals)


@dataclass(frozen=True)
class EitherOr:
    """At each step only one of two variables may be positive.

    A solver may leave out a step's `rows` and its binary `mode` until a solution breaks the rule there.
    """

    first: Any
    second: Any
    mode: Any
    rows: list[Any]


@dataclass(frozen=True)
class LastResort:
    name: str
    mwh: list[Any]
    weights: Sequence[float]
    order: int  # among those of one name, the lowest is kept first


def either_or(block: Any, first: Any, second: Any) -> EitherOr:
    """Forbids two bounded variables of `block` to be positive in the same step."""
    steps = first.index_set()
    block.mode = mode = pyo.Var(steps, domain=pyo.Binary)
    block.first_only = pyo.Constraint(steps, rule=lambda _, t: first[t] <= first[t].upper * mode[t])
    block.second_only = pyo.Constraint(steps, rule=lambda _, t: second[t] <= second[t].upper * (1 - mode[t]))
    block.either_or = rule = EitherOr(first, second, mode, [block.first_only, block.second_only])
    return rule


def last_resort(block: Any, name: str, mwh: list[Any], weights: Sequence[float] = (), order: int = 0) -> None:
    """Declares by how much a block breaks one of the LAST_RESORTS in each step."""
    block.last_resort = LastResort(name, mwh, weights or [1.0] * len(mwh), order)


def value_stock(block: Any, stock: Any, size: float) -> Any:
    """The worth of a stock of 0 to `size`, in equal segments priced by the parameter `worth`."""
    block.worth = parameter(range(SEGMENTS))
    block.kept = pyo.Var(range(SEGMENTS), bounds=(0, size / SEGMENTS))
    block.stock = pyo.Constraint(expr=sum(block.kept.values()) == stock)
    return sum(block.worth[k] * block.kept[k] for k in range(SEGMENTS))


def marginal_worth(worth: Array, amounts: Array, release: Array) -> Array:
    """What one more unit earns once `release` units have gone to the best of the given uses."""
    order = np.argsort(-worth, kind="stable")
    worth, amounts = worth[order], amounts[order]
    used = np.cumsum(amounts)
    inside = np.interp(release, used - amounts / 2, worth)
    return np.where(release > used[-1], min(worth[-1], 0.0), inside)


def release_rates(size: float, outflow_per_h: float, window: Window) -> Array:
    """For each segment of a store, the hourly release that takes it back to half full.

    The store is given a day, or the time it needs to empty if that is longer. Near the end of
    the simulated period it aims for empty instead.
    """
    hours = max(24.0, size / outflow_per_h) if outflow_per_h else 24.0
    target = size / 2 * min(max(window.hours_left / hours - 1, 0.0), 1.0)
    return (size * SEGMENT_MIDDLES - target) / min(hours, window.hours_left)
