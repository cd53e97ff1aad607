"""What a plan expects imbalance to cost."""

from dataclasses import dataclass, field

import numpy as np

from sim.basics.arrays import Array, IntArray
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
    # By local hour: how far imbalance should lie above the market price, where a slope makes that a safe bet.
    edge: Array | None = field(default=None, compare=False)


def expected_premiums(view: View, market: DayAhead) -> Premiums:
    """The mean premiums of the weeks before the latest gate. Imbalance prices are never known ahead."""
    if market.imbalance.spread:
        return Premiums(0.01, 0.01)  # on top of the spread, which vanishes at a price of zero
    gate, calendar = view.at_gate(view.day), view.calendar
    start = max(gate.now - calendar.steps_in(24 * _PREMIUM_DAYS), 0)
    past = market.prices(lambda name: gate.between(name, start, gate.now))
    longs, shorts, days = (
        past.market - past.long,
        past.short - past.market,
        calendar.step_days[start : gate.now],
    )
    level, long, short = _mean(np.abs(gate.values(market.price)[start:])), _mean(longs), _mean(shorts)
    if min(long, short) > _LEAST_PREMIUM * level:
        tilt = _beyond_noise(shorts - longs, days) / 2
        return Premiums((long + short) / 2 - tilt, (long + short) / 2 + tilt)
    # Imbalance has been as good as a trade on one side, as under a single price. Expecting that would
    # turn the plant into a speculator, so both sides are charged the price's typical distance instead.
    premium = max(_mean(np.abs(longs) + np.abs(shorts)) / 2, _DETERRENT * level) + 0.01
    if not market.imbalance.slope:
        return Premiums(premium, premium, deterrent=True)
    above, hours = (shorts - longs) / 2, calendar.clock_minutes[start : gate.now] // 60
    near = [abs((hours - hour + 12) % 24 - 12) <= 1 for hour in range(24)]
    return Premiums(premium, premium, True, np.array([_beyond_noise(above[one], days[one]) for one in near]))


def _mean(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.sum()) / max(len(known), 1)


def _beyond_noise(values: Array, days: IntArray) -> float:
    """Their mean, shrunk to nothing where it is within its standard error. Days count as independent."""
    known = np.isfinite(values)
    days, mean = days[known] - days[:1], _mean(values)
    if (count := np.count_nonzero(np.bincount(days))) < 2 or not mean:
        return 0.0
    variance = (
        np.square(np.bincount(days, values[known] - mean)).sum() / known.sum() ** 2 * count / (count - 1)
    )
    return float(mean * max(1 - variance / mean**2, 0.0))
