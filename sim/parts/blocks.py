"""Pieces that Pyomo blocks share: parameters, either/or rules and last resorts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo

# The limits that a plan breaks if it must, the most sacred first. Each is named as its event or its key is.
SOFT_CONSTRAINTS = (
    "min_flow_missed",
    "grid_overload",
    "load_shed",
    "firm_uncovered",
    "final_level_missed",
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
class SoftConstraint:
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


def soft_constraint(
    block: Any, name: str, mwh: list[Any], weights: Sequence[float] = (), order: int = 0
) -> None:
    """Declares by how much a block breaks one of the LAST_RESORTS in each step."""
    block.soft_constraint = SoftConstraint(name, mwh, weights or [1.0] * len(mwh), order)
