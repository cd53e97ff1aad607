"""Checks what a Pyomo model holds, and names its components for error messages.

A user's asset may put anything in its block. Whatever would bind a plan and cannot be solved is refused
by name, and never left out in silence.
"""

from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.component import ActiveComponent, Component, ComponentData

from sim.basics.errors import InputError

_SUPPORTED = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.SOSConstraint, pyo.Suffix)


class Domain(NamedTuple):
    """The values that a variable's Pyomo domain allows, apart from the variable's own bounds."""

    low: float
    high: float
    is_integer: bool


def owner_of(component: Any) -> str | None:
    """Returns the scenario's name for the asset, contract or market whose block holds a component.

    The model builder stores that name as the block's `doc`.
    """
    if not isinstance(component, Component | ComponentData):
        return None
    block = component.parent_block()
    while block is not None and not getattr(block, "doc", None):  # a member of an indexed block has none
        block = block.parent_block()
    return None if block is None else str(block.doc)


def name_of(component: Any) -> str:
    """Returns a component's Pyomo name, followed by its owner's if it has one."""
    owner = owner_of(component)
    return f"{component.name} (of '{owner}')" if owner else str(component.name)


def refuse_unsolvable(model: Any) -> None:
    """Raises InputError if the model has an active component of a kind that the solver does not read."""
    for kind in sorted(model.collect_ctypes(active=True), key=lambda ctype: str(ctype.__name__)):
        # Components that cannot be switched off, such as sets and ports, bind nothing by themselves.
        if issubclass(kind, ActiveComponent) and kind not in _SUPPORTED:
            for component in model.component_data_objects(kind, active=True):
                raise InputError(
                    f"The solver cannot take the {kind.__name__} {name_of(component)}. "
                    "State it as linear constraints, or apply Pyomo's transformation for it in build()."
                )
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name == "sosno":  # all other suffixes are hints
            raise InputError(f"The solver cannot take the Suffix {name_of(suffix)}. Use an SOSConstraint.")


def objective_of(model: Any) -> Any:
    """Returns the model's one active Objective, or None. A second one is refused."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        raise InputError(
            f"The model has a second Objective, {name_of(objectives[-1])}. A block states a `cost` instead."
        )
    return objectives[0] if objectives else None


def sides_of(constraint: Any) -> Any:
    """Returns a constraint's lower bound, body and upper bound. A bound that is absent is None."""
    try:
        return constraint.to_bounded_expression()
    except ValueError as error:
        raise InputError(
            f"The range {name_of(constraint)} has a variable as a bound. Write it as two constraints."
        ) from error


def domain_of(variable: Any) -> Domain:
    """Returns a variable's domain. One that is neither an interval nor a run of integers is refused."""
    low, high, step = variable.domain.get_interval()
    is_discrete = step != 0
    if is_discrete and not variable.is_integer():
        raise InputError(
            f"The domain of {name_of(variable)} is neither an interval nor a run of whole numbers. "
            "Choose among its values with binaries."
        )
    return Domain(
        low=-np.inf if low is None else low,
        high=np.inf if high is None else high,
        is_integer=is_discrete,
    )
