"""What a controller returns, and the checks that it passes before the simulator acts on it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from numpy.typing import ArrayLike

from sim.basics.checks import per_step
from sim.basics.errors import RunError, suggest
from sim.delivery import Plan
from sim.markets import BidCurves, Profiles
from sim.observation import Observation
from sim.plant import Plant

# By asset or contract: its setpoints by name, or one array for its first setpoint.
PlanLike = Mapping[str, Mapping[str, ArrayLike] | ArrayLike]


@dataclass(frozen=True)
class Decision:
    """A bid for the delivery day, and the plan to meet it. Parts that the plan leaves out stay passive."""

    bid_mwh: ArrayLike | BidCurves | Profiles  # sold is positive
    plan: PlanLike = field(default_factory=dict)


class Controller(Protocol):
    """A policy. It may also define:

    - `redispatch(observation) -> plan | None`, a new plan for the observation's steps;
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
        allowed = plant.parts[name].setpoint_names()
        setpoints = given if isinstance(given, Mapping) else {(*allowed, "power_mw")[0]: given}
        for key in setpoints:
            if key not in allowed:
                raise RunError(f"'{name}' has no setpoint '{key}'. {suggest(str(key), allowed)}")
        checked[name] = {key: per_step(v, steps, f"The plan's {name}.{key}") for key, v in setpoints.items()}
    return checked
