"""Market settlement: a pure function of positions, imbalances and prices."""

import numpy as np

from sim.arrays import Array
from sim.market import Prices


def settle(position_mwh: Array, imbalance_mwh: Array, prices: Prices) -> dict[str, Array]:
    """Cash lines by step. Income is positive."""
    return {
        "spot_sales": position_mwh.clip(min=0) * prices.sale,
        "spot_purchases": position_mwh.clip(max=0) * prices.purchase,
        "imbalance": imbalance_mwh * np.where(imbalance_mwh > 0, prices.long, prices.short),
    }
