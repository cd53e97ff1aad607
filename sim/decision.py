"""What a controller returns, and the checks that it passes before the simulator acts on it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array
from sim.delivery import Plan
from sim.errors import RunError, suggest
from sim.plant import Plant

MAX_CURVE_STEPS = 32

# By asset or contract: its setpoints by name, or one array for its first setpoint.
PlanLike = Mapping[str, Mapping[str, ArrayLike] | ArrayLike]


@dataclass(frozen=True)
class BidCurves:
    """For each step, a staircase of quantities that rises with the price.

    `quantities_mwh[t][k]` is sold when the price has reached `k` of the step's ascending `prices[t]`.
    So each row has one more quantity than prices. Negative quantities are bought.
    """

    prices: ArrayLike
    quantities_mwh: ArrayLike

    def clear(self, price: Array) -> Array:
        reached = (price[:, None] >= np.asarray(self.prices)).sum(axis=1)
        return np.asarray(np.asarray(self.quantities_mwh)[np.arange(len(price)), reached])


@dataclass(frozen=True)
class Decision:
    """A bid for the delivery day, and the plan to meet it. Parts that the plan leaves out stay passive."""

    bid_mwh: ArrayLike | BidCurves  # sold is positive
    plan: PlanLike = field(default_factory=dict)


def _finite(values: ArrayLike, what: str) -> Array:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise RunError(f"{what} is not an array of numbers.") from None
    if not np.isfinite(array).all():
        raise RunError(f"{what} holds a value that is not finite.")
    return array


def _per_step(values: ArrayLike, steps: int, what: str) -> Array:
    array = _finite(values, what)
    if array.shape not in ((), (steps,)):
        raise RunError(f"{what} has shape {array.shape}, but there are {steps} steps to cover.")
    return array if array.ndim else np.full(steps, array)


def checked_bid(bid: ArrayLike | BidCurves, steps: int) -> tuple[Array, Array]:
    """A bid's limit prices and quantities, a row a step. A fixed quantity is a curve with no limit price."""
    if not isinstance(bid, BidCurves):
        return np.empty((steps, 0)), _per_step(bid, steps, "The bid")[:, None]
    prices, quantities = _finite(bid.prices, "The curves' prices"), _finite(bid.quantities_mwh, "The bid")
    if prices.ndim != 2 or len(prices) != steps or quantities.shape != (steps, prices.shape[1] + 1):
        raise RunError(
            f"Bid curves need prices of shape ({steps}, n) and quantities of shape ({steps}, n + 1), "
            f"not {prices.shape} and {quantities.shape}."
        )
    if quantities.shape[1] > MAX_CURVE_STEPS:
        raise RunError(f"A bid curve may have at most {MAX_CURVE_STEPS} quantities.")
    if (np.diff(prices) < 0).any() or (np.diff(quantities) < -1e-9).any():
        raise RunError("A bid curve is not monotone: neither its prices nor its quantities may fall.")
    return prices, quantities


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
        checked[name] = {key: _per_step(v, steps, f"The plan's {name}.{key}") for key, v in setpoints.items()}
    return checked
