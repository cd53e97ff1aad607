"""What a plan expects imbalance to cost."""

from dataclasses import dataclass

import numpy as np

from sim.basics.arrays import Array
from sim.markets import DayAhead
from sim.time.series import View

_PREMIUM_DAYS = 56
_LEAST_PREMIUM, _DETERRENT = 0.01, 0.5  # shares of the mean price


@dataclass(frozen=True)
class Premiums:
    """How much less a surplus should earn than the market price, and how much more a deficit cost."""

    long: float = 0.0
    short: float = 0.0
    deterrent: bool = False  # they are not expected, and only keep plans from betting on imbalance


def expected_premiums(view: View, market: DayAhead) -> Premiums:
    """The mean premiums of the weeks before the latest gate. Imbalance prices are never known ahead."""
    gate = view.at_gate(view.day)
    start = max(gate.now - view.calendar.steps_in(24 * _PREMIUM_DAYS), 0)
    past = market.prices(lambda name: gate.between(name, start, gate.now))

    def mean(values: Array) -> float:
        return float(values[known].mean()) if (known := np.isfinite(values)).any() else 0.0

    if market.imbalance.spread:
        return Premiums(0.01, 0.01)  # on top of the spread, which vanishes at a price of zero
    level = mean(np.abs(gate.values(market.price)[start:]))
    long, short = mean(past.market - past.long), mean(past.short - past.market)
    if min(long, short) > _LEAST_PREMIUM * level:
        return Premiums(long, short)
    # Imbalance has been as good as a trade on one side, as under a single price. Expecting that would
    # turn the plant into a speculator, so both sides are charged the price's typical distance instead.
    distance = mean(np.abs(past.market - past.long) + np.abs(past.short - past.market)) / 2
    premium = max(distance, _DETERRENT * level) + 0.01
    return Premiums(premium, premium, deterrent=True)
