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
    """A price-quantity bid for an energy auction: for each step, a staircase that rises with the price.

    `quantities_mwh[t][k]` is sold when the price in step `t` has reached `k` of the limits `prices[t]`. So
    with the row `[20, 80]` of prices and the row `[-1, 0, 2]` of quantities, the plant buys 1 MWh below 20,
    trades nothing from 20 on, and sells 2 MWh from 80 on. Return it as the `bid_mwh` of a `Decision`.

    Attributes:
        prices: Limit prices in money per MWh, of shape (steps, n). No row may fall.
        quantities_mwh: MWh to sell, of shape (steps, n + 1), with at most 32 in a row. Negative quantities
            are bought. No row may fall.
    """

    prices: ArrayLike
    quantities_mwh: ArrayLike

    def clear(self, price: Array) -> Array:
        """Returns what these curves sell at given prices.

        Args:
            price: A numpy array with the clearing price of each step, in money per MWh.

        Returns:
            The MWh sold in each step, negative if bought. The market's products, lots and position limits
            are not applied.
        """
        limits_reached = (price[:, None] >= np.asarray(self.prices)).sum(axis=1)
        return np.asarray(np.asarray(self.quantities_mwh)[np.arange(len(price)), limits_reached])


@dataclass(frozen=True)
class Profiles:
    """A day-ahead bid of exclusive groups: sets of whole-day profiles, of each of which at most one clears.

    A profile clears whole or not at all, so a store's purchases and sales stay together. Its surplus is what
    it earns at the clearing prices, less its limit. Of each group, the auction accepts the profile with the
    largest surplus, unless that surplus is negative. Return it as the `bid_mwh` of a `Decision`.

    Attributes:
        groups: At most `market.max_groups` pairs `(quantities_mwh, limits)`. `quantities_mwh` has the shape
            (profiles, steps), with sales positive and at most `market.max_profiles` rows. `limits` has a
            value for each profile: the least money that it must earn over the whole day.
        base: What is bid besides the groups: MWh for every step or for each, or `BidCurves`.
    """

    groups: Sequence[tuple[ArrayLike, ArrayLike]]
    base: ArrayLike | BidCurves = 0.0


def checked_energy_bid(bid: Any, steps: int, most_groups: int, most_profiles: int) -> Bid:
    """Returns quantities, curves or profiles as a Bid, or raises a RunError that says what is wrong."""
    if isinstance(bid, Profiles):
        if len(bid.groups) > most_groups:
            raise RunError(
                f"The bid has {len(bid.groups)} exclusive groups, and the market takes {most_groups}."
            )
        groups = tuple(_checked_group(group, steps, most_profiles) for group in bid.groups)
        base = checked_energy_bid(bid.base, steps, most_groups=0, most_profiles=0)
        return replace(base, groups=groups)
    if isinstance(bid, BidCurves):
        return _checked_curves(bid, steps)
    return Bid(np.empty((steps, 0)), per_step(bid, steps, "The bid")[:, None])


def _checked_curves(curves: BidCurves, steps: int) -> Bid:
    prices = finite(curves.prices, "The curves' prices")
    quantities_mwh = finite(curves.quantities_mwh, "The bid")
    if prices.ndim != 2 or len(prices) != steps or quantities_mwh.shape != (steps, prices.shape[1] + 1):
        raise RunError(
            f"Bid curves need prices of shape ({steps}, n) and quantities of shape ({steps}, n + 1), "
            f"not {prices.shape} and {quantities_mwh.shape}."
        )
    if quantities_mwh.shape[1] > MAX_CURVE_STEPS:
        raise RunError(f"A bid curve may have at most {MAX_CURVE_STEPS} quantities.")
    if (np.diff(prices) < 0).any() or (np.diff(quantities_mwh) < -1e-9).any():
        raise RunError("A bid curve is not monotone: neither its prices nor its quantities may fall.")
    return Bid(prices, quantities_mwh)


def _checked_group(group: Any, steps: int, most_profiles: int) -> tuple[Array, Array]:
    if not isinstance(group, tuple | list) or len(group) != 2:
        raise RunError("An exclusive group is a pair: its profiles' quantities, and their limits.")
    quantities_mwh = finite(group[0], "A profile")
    limits = finite(group[1], "A group's limits")
    shapes_agree = limits.ndim == 1 and quantities_mwh.shape == (len(limits), steps)
    if not shapes_agree or not 0 < len(limits) <= most_profiles:
        raise RunError(
            f"A group needs quantities of shape (n, {steps}) and n limits, with n from 1 to {most_profiles}, "
            f"not {quantities_mwh.shape} and {limits.shape}."
        )
    return quantities_mwh, limits


def cleared_mwh(bid: Bid, price: Array) -> Array:
    """Returns what a bid sells at `price`: its curves' quantity, and the accepted profile of each group."""
    position_mwh = BidCurves(bid.prices, bid.quantities).clear(price)
    for quantities_mwh, limits in bid.groups:
        surplus = quantities_mwh @ price - limits
        if surplus.max() >= 0:
            position_mwh = position_mwh + quantities_mwh[surplus.argmax()]
    return position_mwh


def described(bid: Bid) -> dict[str, Any]:
    """Returns a bid's fields in the log. Exclusive groups are long, so only their sizes are given."""
    quantities_mwh = bid.quantities.round(6)
    groups = {"profiles": [len(limits) for _, limits in bid.groups]} if bid.groups else {}
    if bid.prices.size:
        return {"limit_prices": bid.prices.round(6), "bid_mwh": quantities_mwh, **groups}
    return {"bid_mwh": quantities_mwh[:, 0], **groups}
