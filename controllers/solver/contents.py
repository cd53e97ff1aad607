"""What a model may hold. Whatever would bind a plan and cannot be solved is refused by name."""

from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.component import ActiveComponent

from sim.basics.errors import InputError

_SOLVED = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.SOSConstraint)


def owner_of(component: Any) -> str | None:
    """The part whose block holds a component, as the scenario names it."""
    block = component.parent_block() if hasattr(component, "parent_block") else None
    while block is not None and not getattr(block, "doc", None):
        block = block.parent_block()
    return None if block is None else str(block.doc)


def name_of(component: Any) -> str:
    owner = owner_of(component)
    return f"{component.name} (of '{owner}')" if owner else str(component.name)


def refuse_unsolvable(model: Any) -> None:
    # Components that cannot be switched off, such as sets and ports, bind nothing by themselves.
    for kind in sorted(model.collect_ctypes(active=True), key=lambda kind: str(kind.__name__)):
        if issubclass(kind, ActiveComponent) and kind not in (*_SOLVED, pyo.Suffix):
            for component in model.component_data_objects(kind, active=True):
                raise InputError(
                    f"The solver cannot take the {kind.__name__} {name_of(component)}. "
                    "State it as linear constraints, or apply Pyomo's transformation for it in build()."
                )
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name == "sosno":  # all other suffixes are hints
            raise InputError(f"The solver cannot take the Suffix {name_of(suffix)}. Use an SOSConstraint.")


def objective_of(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        raise InputError(
            f"The model has a second Objective, {name_of(objectives[-1])}. A block states a `cost` instead."
        )
    return objectives[0] if objectives else None


def bounded(constraint: Any) -> Any:
    """A constraint's lower bound, body and upper bound."""
    try:
        return constraint.to_bounded_expression()
    except ValueError as error:
        raise InputError(
            f"The range {name_of(constraint)} has a variable as a bound. Write it as two constraints."
        ) from error


def domain_of(variable: Any) -> tuple[float, float, bool]:
    """The least and the most that a variable's domain allows, and whether only whole numbers."""
    low, high, step = variable.domain.get_interval()
    if step != 0 and not variable.is_integer():
        raise InputError(
            f"The domain of {name_of(variable)} is neither an interval nor a run of whole numbers. "
            "Choose among its values with binaries."
        )
    return -np.inf if low is None else low, np.inf if high is None else high, step != 0
