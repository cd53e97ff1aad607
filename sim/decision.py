"""What a controller returns, and the checks that it passes before the simulator acts on it."""

from collections.abc import Mapping, Sized
from dataclasses import dataclass, field
from typing import Protocol

from numpy.typing import ArrayLike

from sim.basics.checks import per_step
from sim.basics.errors import RunError, suggest
from sim.delivery import Plan
from sim.markets import BidCurves, Offers, Profiles
from sim.observation import Observation
from sim.plant import Plant
from sim.reserve_allocation import PLANNED_ACTIVATION, WAIVED

# By asset or contract: its setpoints by name, or one array for its first setpoint.
PlanLike = Mapping[str, Mapping[str, ArrayLike] | ArrayLike]


@dataclass(frozen=True)
class Decision:
    """A bid for the delivery day, and the plan to meet it. Parts that the plan leaves out stay passive."""

    bid_mwh: ArrayLike | BidCurves | Profiles | Offers  # sold is positive
    plan: PlanLike = field(default_factory=dict)


class Controller(Protocol):
    """A policy. It may also define:

    - `redispatch(observation) -> plan | None`, a new plan for the observation's steps;
    - `bid_at_gate(observation) -> Decision | Offers | None`, a bid in an intraday or reserve market;
    - `checkpoint() -> JSON` and `restore(JSON)`, so that a resumed run need not start over.
    """

    def decide(self, observation: Observation) -> Decision: ...


def checked_plan(plan: PlanLike, plant: Plant, steps: int) -> Plan:
    if not isinstance(plan, Mapping):
        raise RunError(f"A plan is a dictionary of setpoints by asset, not a {type(plan).__name__}.")
    checked: Plan = {}
    for name, given in plan.items():
        if name not in plant.parts:
            raise RunError(
                f"The plan names '{name}', which the plant lacks. {suggest(str(name), plant.parts)}"
            )
        allowed = tuple(plant.parts[name].setpoint_names())
        calls = (
            (*PLANNED_ACTIVATION.values(), *map(WAIVED.format, plant.obligations))
            if name in plant.providers
            else ()
        )
        setpoints = given if isinstance(given, Mapping) else {(*allowed, "power_mw")[0]: given}
        for key in setpoints:
            if key not in allowed + calls:
                raise RunError(f"'{name}' has no setpoint '{key}'. {suggest(str(key), allowed)}")
        checked[name] = {key: per_step(v, steps, f"The plan's {name}.{key}") for key, v in setpoints.items()}
    return checked


def plan_steps(plan: PlanLike, steps: int, most_steps: int) -> int:
    """A plan covers the steps to decide, or runs on to `most_steps`. Its first array says which."""
    for given in plan.values() if isinstance(plan, Mapping) else ():
        for values in given.values() if isinstance(given, Mapping) else (given,):
            if isinstance(values, Sized) and getattr(values, "shape", None) != ():
                return most_steps if len(values) == most_steps else steps
    return steps
