"""When it pays to let a contract's band absorb error."""

from statistics import median

import numpy as np

from controllers.planning.inputs import OptimizationInputs
from sim.basics.arrays import Array
from sim.delivery import Plan

# Errors change sign, so a balance drifts at about this share of their size.
_DRIFT = 0.5


def absorbing_penalties(
    name: str, situation: OptimizationInputs, plan: Plan, redispatch_minutes: int | None
) -> tuple[Array, Array]:
    """What a MWh of surplus, and of deficit, may cost in penalty if the band takes it in each planned step.

    It costs nothing if a later plan will see it, and will have enough of the band left to make it up.
    """
    contract, span, calendar = situation.plant.banded[name], situation.span, situation.span.calendar
    delivery_mw = plan[name]["delivery_mw"]
    power_mw = situation.expected.parts[name]["power_mw"][: len(delivery_mw)]
    width_mwh = float(np.abs(power_mw).mean()) * contract.tolerance * calendar.step_hours
    drift_mwh = _DRIFT * min(situation.terminal.error_mw * calendar.step_hours, width_mwh)
    at_risk = np.zeros((2, len(power_mw)), bool)
    balance_mwh = situation.states[name]["balance_mwh"]
    for day, steps in enumerate(span.days, calendar.day_of(span.start)):
        t = np.arange(steps.start, min(steps.stop, len(power_mw)))
        if not len(t):
            break
        balances_mwh = balance_mwh + np.cumsum(delivery_mw[t] - power_mw[t]) * calendar.step_hours
        end = contract.period_end(calendar, day) - span.start
        if redispatch_minutes:
            unseen = calendar.steps_in(redispatch_minutes / 60)
            mended_from, planned_mwh = t + unseen, balances_mwh
        else:
            # Only the morning is known at the next gate; the rest waits a day longer.
            morning = t + span.start < calendar.gate_step(day + 1) if steps.stop < end else False
            unseen = len(steps)
            mended_from, planned_mwh = steps.stop + np.where(morning, 0, unseen), balances_mwh[-1]
        room_mwh = np.maximum(end - mended_from, 0) * width_mwh
        at_risk[0, t] = (planned_mwh + unseen * drift_mwh > room_mwh) | (mended_from >= end)
        at_risk[1, t] = (planned_mwh - unseen * drift_mwh < -room_mwh) | (mended_from >= end)
        balance_mwh = 0.0 if steps.stop == end else balances_mwh[-1]
    return at_risk[0] * contract.deviation_penalty, at_risk[1] * contract.deviation_penalty


def guard_bands(plan: Plan, situation: OptimizationInputs, redispatch_minutes: int | None) -> None:
    """Narrows each band to the sides on which absorbing beats the expected imbalance price.

    A MWh absorbed now is made up later, at about the median price, or else pays the penalty.
    """
    prices = situation.prices(situation.expected)
    typical = median(prices.market.tolist())
    for name, contract in situation.plant.banded.items():
        delivery_mw = plan[name]["delivery_mw"]
        price, power_mw = (
            situation.expected.parts[name][key][: len(delivery_mw)] for key in ("price", "power_mw")
        )
        up, down = absorbing_penalties(name, situation, plan, redispatch_minutes)
        penalty = contract.deviation_penalty
        made_up = np.clip(typical, price - penalty, price + penalty)
        takes_surplus = np.where(up, price - up, made_up) > prices.long[: len(price)]
        takes_deficit = np.where(down, price + down, made_up) < prices.short[: len(price)]
        low_mw, high_mw = contract.band_mw(power_mw)
        plan[name]["low_mw"] = np.where(takes_deficit, low_mw, delivery_mw)
        plan[name]["high_mw"] = np.where(takes_surplus, high_mw, delivery_mw)
