"""Special ordered sets, which neither GLPK nor HiGHS takes, restated with binaries."""

from typing import Any

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr.numvalue import is_constant

from controllers.solver.contents import bounded, name_of, owner_of
from sim.basics.errors import InputError


def special_sets(model: Any) -> list[Any]:
    return list(model.component_data_objects(pyo.SOSConstraint, active=True))


def restate_with_binaries(sets: list[Any]) -> Any:
    """A block apart from the model. In a set of level n, a binary picks the n neighbours that may be used."""
    whole, implied = pyo.Block(concrete=True), ComponentMap()
    for number, special in enumerate(sets):
        members = [member for member, _ in sorted(special.get_items(), key=lambda item: pyo.value(item[1]))]
        if (runs := len(members) - special.level + 1) < 2:
            continue
        whole.add_component(f"set_{number}", block := pyo.Block(concrete=True, doc=owner_of(special)))
        block.pick = pyo.Var(range(runs), domain=pyo.Binary)
        block.rows = pyo.Constraint(pyo.Any, doc=special.parent_component().local_name)
        block.rows["one"] = sum(block.pick.values()) == 1
        if (home := special.parent_block()) not in implied:
            implied[home] = _implied_ceilings(home)
        for place, member in enumerate(members):
            low, high = (member, member) if member.fixed else (member.lower, member.upper)
            high = implied[home].get(member) if high is None else high
            if low is None or high is None:
                raise InputError(
                    f"The SOS constraint {name_of(special)} needs both bounds on {member.getname()}."
                )
            used = sum(block.pick[run] for run in range(runs) if run <= place < run + special.level)
            block.rows[f"most_{place}"] = member <= high * used
            block.rows[f"least_{place}"] = member >= low * used
    return whole


def _implied_ceilings(block: Any) -> ComponentMap:
    """Upper bounds that follow from a limit on a sum of non-negative variables, as in a Piecewise."""
    from pyomo.repn import generate_standard_repn

    ceilings = ComponentMap()
    for constraint in block.component_data_objects(pyo.Constraint, active=True):
        _, body, high = bounded(constraint)
        form = generate_standard_repn(body, compute_values=False, quadratic=False)
        terms = list(zip(form.linear_vars, form.linear_coefs, strict=True))
        if high is not None and form.is_linear() and all(_only_adds(*term) for term in terms):
            for variable, weight in terms:
                ceilings.setdefault(variable, (high - form.constant) / weight)
    return ceilings


def _only_adds(variable: Any, weight: Any) -> bool:
    def least(number: Any) -> float:
        return float(pyo.value(number)) if number is not None and is_constant(number) else -1.0

    return least(weight) > 0 and max(least(variable._lb), least(variable.domain.bounds()[0])) >= 0
