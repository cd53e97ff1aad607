"""Pieces that Pyomo blocks share: parameters, either/or rules and soft constraints."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyomo.core as pyo

# The limits that a plan may break if it has no other way, from the one that it gives up last to the one that
# it gives up first. Each is named as its event or its scenario key is.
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
    """Makes a Pyomo parameter for a number that changes from solve to solve, such as a price or a level.

    A block is built once and solved many times. Attach the parameter to the block in `Asset.build`, and give
    its value under the same name in `Asset.parameters`:

        block.price = vppsim.parameter(shape.steps)    # in build
        return {"price": window.inputs["price"]}       # in parameters

    Args:
        *index: The sets that index it, such as `shape.steps`. With none it is a single number.

    Returns:
        A mutable, real-valued `pyomo.Param`, which is 0 until it is given a value.
    """
    made = pyo.Param(*index, mutable=True, initialize=0.0, within=pyo.Reals)
    made.is_set_for_each_solve = True
    return made


def awaits_value(param: Any) -> bool:
    """Whether a Pyomo parameter was made by `parameter`, and has been given no value since."""
    return getattr(param, "is_set_for_each_solve", False) and not any(param.extract_values().values())


@dataclass(frozen=True)
class EitherOr:
    """The rule that only one of two variables may be positive in a step, such as charge and discharge.

    A solver may leave out a step's `rows` and its binary `mode` until a solution breaks the rule there.

    Attributes:
        first: The variable, by step, that may be positive where `mode` is 1.
        second: The one that may be positive where it is 0.
        mode: The binary variable that chooses.
        rows: The constraints, each by step, that are needed only to enforce the rule.
    """

    first: Any
    second: Any
    mode: Any
    rows: list[Any]


@dataclass(frozen=True)
class SoftConstraint:
    """A limit that a plan may break if it must, and the slack by which it does.

    Attributes:
        name: One of `SOFT_CONSTRAINTS`.
        mwh: The slack in each step.
        weights: How much each step's slack counts.
        order: Among soft constraints of one name, the lowest is kept first.
    """

    name: str
    mwh: list[Any]
    weights: Sequence[float]
    order: int


@dataclass(frozen=True)
class Roles:
    """What a block declares about its components, for whoever reads a solved model.

    Attributes:
        has_value_curve: Whether it values a stock at the window's end.
        stock_unit: That stock's unit.
        level: The variable, by step, of a stock's level. Its bounds are limits even at zero.
        balance: The constraint, by step, that carries the level on. Its shadow price is the stock's worth.
        switches: Variables that stand for yes or no, so that their limits cannot be eased by a little.
        limit_with_slack: An equality that is a limit all the same, since a variable takes up the room left.
        weather_output: The variable, by step, of output that the weather gives and a plan may curtail.
    """

    has_value_curve: bool = False
    stock_unit: str = "MWh"
    level: Any = None
    balance: Any = None
    switches: list[Any] = field(default_factory=list)
    limit_with_slack: Any = None
    weather_output: Any = None


def roles_of(block: Any) -> Roles:
    """Returns the roles that a block has declared."""
    return getattr(block, "declared_roles", None) or Roles()


def declare(block: Any, **roles: Any) -> None:
    """Adds to a block's `Roles`, given by their names."""
    block.declared_roles = replace(roles_of(block), **roles)


def either_or(block: Any, first: Any, second: Any) -> EitherOr:
    """Forbids two bounded variables of `block` to be positive in the same step."""
    steps = first.index_set()
    block.mode = pyo.Var(steps, domain=pyo.Binary)
    block.first_only = pyo.Constraint(steps, rule=lambda b, t: first[t] <= first[t].upper * b.mode[t])
    block.second_only = pyo.Constraint(
        steps, rule=lambda b, t: second[t] <= second[t].upper * (1 - b.mode[t])
    )
    rule = EitherOr(first, second, block.mode, [block.first_only, block.second_only])
    block.either_or = rule
    return rule


def soft_constraint(
    block: Any, name: str, mwh: list[Any], weights: Sequence[float] = (), order: int = 0
) -> None:
    """Declares the slack, by step, with which a block breaks one of the `SOFT_CONSTRAINTS`."""
    block.soft_constraint = SoftConstraint(name, mwh, weights or [1.0] * len(mwh), order)


def falling_weights(steps: range) -> list[float]:
    """Weights that fall from 2 towards 1 over a window, so that a plan puts off what they penalize."""
    return [2 - t / len(steps) for t in steps]
