"""The forms of a bid for energy: fixed quantities, curves and exclusive groups, and how each clears."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sim.basics.arrays import Array
from sim.basics.checks import finite, per_step
from sim.basics.errors import RunError
from sim.markets.base import Bid

MAX_CURVE_STEPS = 32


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
class Profiles:
    """Exclusive groups of whole-day profiles, on top of a `base` bid: fixed quantities or curves.

    Each group is a pair: `quantities_mwh` with a row for each profile, and each profile's `limits`, the least
    money that it must earn in all. Of a group, the profile with the largest surplus over its limit is
    accepted, unless that surplus is negative.
    """

    groups: Sequence[tuple[ArrayLike, ArrayLike]]
    base: ArrayLike | BidCurves = 0.0


def checked_energy_bid(bid: Any, steps: int, most_groups: int, most_profiles: int) -> Bid:
    if isinstance(bid, Profiles):
        if len(bid.groups) > most_groups:
            raise RunError(
                f"The bid has {len(bid.groups)} exclusive groups, and the market takes {most_groups}."
            )
        groups = tuple(_checked_group(group, steps, most_profiles) for group in bid.groups)
        return replace(checked_energy_bid(bid.base, steps, 0, 0), groups=groups)
    if not isinstance(bid, BidCurves):
        return Bid(np.empty((steps, 0)), per_step(bid, steps, "The bid")[:, None])
    prices, quantities = finite(bid.prices, "The curves' prices"), finite(bid.quantities_mwh, "The bid")
    if prices.ndim != 2 or len(prices) != steps or quantities.shape != (steps, prices.shape[1] + 1):
        raise RunError(
            f"Bid curves need prices of shape ({steps}, n) and quantities of shape ({steps}, n + 1), "
            f"not {prices.shape} and {quantities.shape}."
        )
    if quantities.shape[1] > MAX_CURVE_STEPS:
        raise RunError(f"A bid curve may have at most {MAX_CURVE_STEPS} quantities.")
    if (np.diff(prices) < 0).any() or (np.diff(quantities) < -1e-9).any():
        raise RunError("A bid curve is not monotone: neither its prices nor its quantities may fall.")
    return Bid(prices, quantities)


def _checked_group(group: Any, steps: int, most_profiles: int) -> tuple[Array, Array]:
    if not isinstance(group, tuple | list) or len(group) != 2:
        raise RunError("An exclusive group is a pair: its profiles' quantities, and their limits.")
    quantities_mwh, limits = finite(group[0], "A profile"), finite(group[1], "A group's limits")
    if (
        limits.ndim != 1
        or quantities_mwh.shape != (len(limits), steps)
        or not 0 < len(limits) <= most_profiles
    ):
        raise RunError(
            f"A group needs quantities of shape (n, {steps}) and n limits, with n from 1 to {most_profiles}, "
            f"not {quantities_mwh.shape} and {limits.shape}."
        )
    return quantities_mwh, limits


def cleared_mwh(bid: Bid, price: Array) -> Array:
    position_mwh = BidCurves(bid.prices, bid.quantities).clear(price)
    for quantities_mwh, limits in bid.groups:
        if (surplus := quantities_mwh @ price - limits).max() >= 0:
            position_mwh = position_mwh + quantities_mwh[surplus.argmax()]
    return position_mwh


def described(bid: Bid) -> dict[str, Any]:
    """A bid's fields in the log. Of groups, which are long, only their sizes."""
    quantities = bid.quantities.round(6)
    groups = {"profiles": [len(limits) for _, limits in bid.groups]} if bid.groups else {}
    if bid.prices.size:
        return {"limit_prices": bid.prices.round(6), "bid_mwh": quantities, **groups}
    return {"bid_mwh": quantities[:, 0], **groups}
