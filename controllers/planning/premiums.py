"""What a plan expects imbalance to cost, learnt from the weeks before the latest gate."""

from dataclasses import dataclass, field

import numpy as np

from sim.basics.arrays import Array, IntArray
from sim.markets import DayAhead
from sim.time.series import View

_PREMIUM_DAYS = 56  # more days give a steadier mean, and follow a change of the rules more slowly
# Shares of the mean day-ahead price. Under the first, a premium is too small to keep a plan from betting on
# imbalance. The second is the least penalty that a plan is then charged instead.
_LEAST_PREMIUM = 0.01
_LEAST_PENALTY = 0.5
_TOKEN_PREMIUM = 2e-4  # of that price too, so that imbalance is not free in a step whose price is zero


@dataclass(frozen=True)
class Premiums:
    """How much less than the day-ahead price a MWh of surplus earns, and how much more a deficit costs."""

    long: float = 0.0
    short: float = 0.0
    # Whether they are an imbalance penalty: not expected, and there only to keep plans from speculating.
    is_penalty: bool = False
    mean: float = 0.0  # under such a penalty, the premium that both sides have really had on average
    # The imbalance price less the day-ahead price, by local hour. Given only where a slope limits the bet.
    expected_spread: Array | None = field(default=None, compare=False)


def expected_premiums(view: View, market: DayAhead) -> Premiums:
    """Returns the mean premiums of the weeks before the latest gate, or a penalty where they are too low."""
    calendar = view.calendar
    gate = view.at_gate(view.day)
    start = max(gate.now - calendar.steps_in(24 * _PREMIUM_DAYS), 0)
    price_level = _mean(np.abs(gate.values(market.price)[start:]))
    token = _TOKEN_PREMIUM * price_level
    if market.imbalance.spread:
        return Premiums(token, token)  # on top of the spread
    past = market.prices(lambda name: gate.between(name, start, gate.now))
    long_premiums = past.market - past.long
    short_premiums = past.short - past.market
    days = calendar.step_days[start : gate.now]
    long = _mean(long_premiums)
    short = _mean(short_premiums)
    if min(long, short) > _LEAST_PREMIUM * price_level:
        middle = (long + short) / 2
        tilt = _mean_beyond_noise(short_premiums - long_premiums, days) / 2
        return Premiums(middle - tilt, middle + tilt)

    # Imbalance has been as good as a trade on one side, as under a single price. Expecting that would
    # turn the plant into a speculator, so both sides are charged the price's typical distance instead.
    distance = _mean(np.abs(long_premiums) + np.abs(short_premiums)) / 2
    penalty = max(distance, _LEAST_PENALTY * price_level) + token
    expected_spread = None
    if market.imbalance.slope:
        hours = calendar.clock_minutes[start : gate.now] // 60
        expected_spread = _by_hour((short_premiums - long_premiums) / 2, hours, days)
    mean = min(max((long + short) / 2, 0.0), penalty)
    return Premiums(penalty, penalty, is_penalty=True, mean=mean, expected_spread=expected_spread)


def _by_hour(values: Array, hours: IntArray, days: IntArray) -> Array:
    """Returns the mean beyond noise for each hour of the day, pooled with the hour before and after."""
    means = []
    for hour in range(24):
        is_near = abs((hours - hour + 12) % 24 - 12) <= 1
        means.append(_mean_beyond_noise(values[is_near], days[is_near]))
    return np.array(means)


def _mean(values: Array) -> float:
    """Returns the mean of the known values, or 0 if there are none."""
    known = values[np.isfinite(values)]
    return float(known.sum()) / max(len(known), 1)


def _mean_beyond_noise(values: Array, days: IntArray) -> float:
    """Returns the mean, shrunk by its standard error, and 0 if within it. Days count as independent."""
    is_known = np.isfinite(values)
    day_numbers = days[is_known] - days[:1]
    day_count = np.count_nonzero(np.bincount(day_numbers))
    mean = _mean(values)
    if day_count < 2 or not mean:
        return 0.0
    daily_deviations = np.bincount(day_numbers, values[is_known] - mean)
    variance = np.square(daily_deviations).sum() / is_known.sum() ** 2 * day_count / (day_count - 1)
    return float(mean * max(1 - variance / mean**2, 0.0))
