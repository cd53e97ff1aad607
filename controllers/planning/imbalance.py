"""The two tiers in which a plan prices imbalance, so that it never takes any as a bet.

What weather, activation or an outage has made unavoidable gets the expected imbalance price. Anything beyond
it gets a price at which no spread in the plan's window pays.
"""

from dataclasses import dataclass

import numpy as np

from sim.basics.arrays import Array, Mask
from sim.markets.prices import Prices

# At negative prices a store earns on its losses: it is paid for more energy than it then has to get rid of.
# This many times the lowest price stops that for any round-trip efficiency over a quarter.
_LOSS_FACTOR = 4.0


@dataclass(frozen=True)
class ImbalanceTiers:
    """By step, how much imbalance a plan may take at its expected price, and what sets the price beyond.

    Attributes:
        long_mw: The unavoidable surplus.
        short_mw: The unavoidable deficit.
        is_generating: Whether renewables have output, which a low price for a surplus would curtail.
        traded_prices: In any order, the prices at which the position was planned, or may still be traded.
    """

    long_mw: Array
    short_mw: Array
    is_generating: Mask
    traded_prices: Array

    def prices_beyond(self, prices: Prices, tie_break: float) -> tuple[Array, Array]:
        """Returns what a surplus earns and what a deficit costs beyond the first tier, which has `prices`.

        A surplus earns nothing, and a deficit costs the window's highest price. So moving energy from one
        step to another through imbalance never pays, by `tie_break` at the least.
        """
        lowest = np.nanmin(np.concatenate([self.traded_prices, prices.market, [0.0]]))
        highest = np.nanmax(np.concatenate([self.traded_prices, prices.short, [0.0]]))
        long = np.minimum(prices.long, _LOSS_FACTOR * lowest - tie_break)
        # Output that would be paid for is still not curtailed.
        barely_paid = prices.export_charge + tie_break
        is_paid = self.is_generating & (prices.long >= barely_paid)
        short = np.full(len(long), highest + tie_break)
        return np.where(is_paid, barely_paid, long), short
