"""Lets a contract's band absorb error only where that beats the expected imbalance price."""

import numpy as np

from controllers.situation import Situation
from sim.delivery import Plan

# With re-dispatch, this many intervals before a period closes are kept for settling its balance.
_SETTLING_INTERVALS = 3


def guard_bands(plan: Plan, situation: Situation, redispatch_minutes: int | None) -> None:
    """Adds `low_mw` and `high_mw` to each contract's setpoints.

    A MWh absorbed now is made up later, at about the median price, or else pays the penalty
    if no later plan comes in time.
    """
    span, calendar = situation.span, situation.span.calendar
    prices, later_price = situation.prices(situation.expected), float(np.median(situation.beyond.prices))
    for name, contract in situation.plant.contracts.items():
        inputs, too_late = situation.expected.parts[name], np.zeros(span.steps, bool)
        for day, steps in enumerate(span.days, calendar.day_of(span.start)):
            end = contract.period_end(calendar, day)
            last_chance = calendar.gate_step(calendar.day_of(end - 1))
            if redispatch_minutes:
                last_chance = end - _SETTLING_INTERVALS * calendar.steps_in(redispatch_minutes / 60)
            too_late[steps.start : steps.stop] = (
                np.arange(steps.start, steps.stop) + span.start >= last_chance
            )
        least, most = (
            inputs["price"] - contract.deviation_penalty,
            inputs["price"] + contract.deviation_penalty,
        )
        made_up = np.clip(later_price, least, most)
        takes_surplus = np.where(too_late, least, made_up) > prices.long
        takes_deficit = np.where(too_late, most, made_up) < prices.short
        delivery_mw, (low_mw, high_mw) = plan[name]["delivery_mw"], contract.band_mw(inputs["power_mw"])
        plan[name]["low_mw"] = np.where(takes_deficit, low_mw, delivery_mw)
        plan[name]["high_mw"] = np.where(takes_surplus, high_mw, delivery_mw)
