"""Restates special ordered sets (SOS), which neither GLPK nor HiGHS takes, with binaries.

In a set of level n, only n neighbouring members may differ from zero. Each run of n neighbours gets a binary
`pick`, and exactly one is picked. For each member, with `used` the sum of the picks of the runs that hold it:

    lower bound × used ≤ member ≤ upper bound × used
"""

from typing import Any

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr.numvalue import is_constant

from controllers.solver.contents import name_of, owner_of, sides_of
from sim.basics.errors import InputError


def special_sets(model: Any) -> list[Any]:
    """Returns the model's active SOS constraints."""
    return list(model.component_data_objects(pyo.SOSConstraint, active=True))


def restate_with_binaries(sets: list[Any]) -> Any:
    """Returns a new block, apart from the model, whose binaries and rows enforce these SOS constraints."""
    restated = pyo.Block(concrete=True)
    implied_bounds = ComponentMap()  # by the block that holds a set
    for number, special in enumerate(sets):
        by_weight = sorted(special.get_items(), key=lambda item: pyo.value(item[1]))
        members = [member for member, _ in by_weight]
        run_count = len(members) - special.level + 1
        if run_count < 2:  # all its members may be used at once
            continue
        block = pyo.Block(concrete=True, doc=owner_of(special))
        restated.add_component(f"set_{number}", block)
        block.pick = pyo.Var(range(run_count), domain=pyo.Binary)
        block.rows = pyo.Constraint(pyo.Any, doc=special.parent_component().local_name)
        block.rows["one"] = sum(block.pick.values()) == 1
        home = special.parent_block()
        if home not in implied_bounds:
            implied_bounds[home] = _implied_upper_bounds(home)
        for place, member in enumerate(members):
            low, high = _bounds_of(member, special, implied_bounds[home])
            used = sum(block.pick[run] for run in range(run_count) if run <= place < run + special.level)
            block.rows[f"most_{place}"] = member <= high * used
            block.rows[f"least_{place}"] = member >= low * used
    return restated


def _bounds_of(member: Any, special: Any, implied_upper_bounds: ComponentMap) -> tuple[Any, Any]:
    """Returns both bounds of a member of the set `special`. One that lacks either is refused."""
    if member.fixed:
        return member, member
    high = implied_upper_bounds.get(member) if member.upper is None else member.upper
    if member.lower is None or high is None:
        raise InputError(f"The SOS constraint {name_of(special)} needs both bounds on {member.getname()}.")
    return member.lower, high


def _implied_upper_bounds(block: Any) -> ComponentMap:
    """Returns upper bounds that follow from a limit on a sum of non-negative variables, as in a Piecewise."""
    from pyomo.repn import generate_standard_repn

    bounds = ComponentMap()
    for constraint in block.component_data_objects(pyo.Constraint, active=True):
        _, body, high = sides_of(constraint)
        form = generate_standard_repn(body, compute_values=False, quadratic=False)
        terms = list(zip(form.linear_vars, form.linear_coefs, strict=True))
        if high is not None and form.is_linear() and all(_is_never_negative(*term) for term in terms):
            for variable, weight in terms:
                bounds.setdefault(variable, (high - form.constant) / weight)
    return bounds


def _is_never_negative(variable: Any, weight: Any) -> bool:
    """Says whether the weight is positive and the variable non-negative, whatever the parameters' values."""
    lower_bound = max(_constant_or_negative(variable._lb), _constant_or_negative(variable.domain.bounds()[0]))
    return _constant_or_negative(weight) > 0 and lower_bound >= 0


def _constant_or_negative(number: Any) -> float:
    """A number that is absent or may change counts as negative, since nothing can be relied on."""
    return float(pyo.value(number)) if number is not None and is_constant(number) else -1.0
