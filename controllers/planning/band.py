"""When it pays to let a contract's tolerance band absorb forecast error, instead of imbalance."""

from statistics import median

import numpy as np

from controllers.planning.inputs import OptimizationInputs
from sim.basics.arrays import Array
from sim.delivery import Plan

# Errors change sign, so a balance drifts at about this share of their size. A larger share closes the band
# sooner, which gives more imbalance and fewer penalties.
_DRIFT_SHARE = 0.5


def absorbing_penalties(
    name: str, inputs: OptimizationInputs, plan: Plan, redispatch_minutes: int | None
) -> tuple[Array, Array]:
    """Returns the penalty that a MWh of surplus, and of deficit, risks if the band takes it in each step.

    It risks none if a later plan will see it, and will have enough of the band left to make it up before the
    contract's balance period ends.
    """
    contract = inputs.plant.banded[name]
    span = inputs.span
    calendar = span.calendar
    delivery_mw = plan[name]["delivery_mw"]
    planned_steps = len(delivery_mw)
    contracted_mw = inputs.expected.parts[name]["power_mw"][:planned_steps]
    band_mwh = float(np.abs(contracted_mw).mean()) * contract.tolerance * calendar.step_hours  # in a step
    drift_mwh = _DRIFT_SHARE * min(inputs.terminal.error_mw * calendar.step_hours, band_mwh)  # likewise
    surplus_at_risk = np.zeros(planned_steps, bool)
    deficit_at_risk = np.zeros(planned_steps, bool)
    opening_mwh = inputs.states[name]["balance_mwh"]
    for day, day_steps in enumerate(span.days, calendar.day_of(span.start)):
        t = np.arange(day_steps.start, min(day_steps.stop, planned_steps))
        if not len(t):
            break
        balances_mwh = opening_mwh + np.cumsum(delivery_mw[t] - contracted_mw[t]) * calendar.step_hours
        period_end = contract.period_end(calendar, day) - span.start
        if redispatch_minutes:
            unseen_steps = calendar.steps_in(redispatch_minutes / 60)
            made_up_from = t + unseen_steps
            planned_mwh = balances_mwh
        else:
            # Only the morning is known at the next gate; the rest waits a day longer.
            period_goes_on = day_steps.stop < period_end
            seen_at_next_gate = t + span.start < calendar.gate_step(day + 1) if period_goes_on else False
            unseen_steps = len(day_steps)
            made_up_from = day_steps.stop + np.where(seen_at_next_gate, 0, unseen_steps)
            planned_mwh = balances_mwh[-1]
        is_too_late = made_up_from >= period_end
        room_mwh = np.maximum(period_end - made_up_from, 0) * band_mwh
        surplus_at_risk[t] = (planned_mwh + unseen_steps * drift_mwh > room_mwh) | is_too_late
        deficit_at_risk[t] = (planned_mwh - unseen_steps * drift_mwh < -room_mwh) | is_too_late
        opening_mwh = 0.0 if day_steps.stop == period_end else balances_mwh[-1]
    return surplus_at_risk * contract.deviation_penalty, deficit_at_risk * contract.deviation_penalty


def guard_bands(plan: Plan, inputs: OptimizationInputs, redispatch_minutes: int | None) -> None:
    """Narrows each band in `plan` to the sides on which absorbing beats the expected imbalance price.

    A MWh absorbed now is made up later, at about the median price, or else pays the penalty.
    """
    prices = inputs.prices(inputs.expected)
    typical_price = median(prices.market.tolist())
    for name, contract in inputs.plant.banded.items():
        delivery_mw = plan[name]["delivery_mw"]
        steps = len(delivery_mw)
        price = inputs.expected.parts[name]["price"][:steps]
        penalty = contract.deviation_penalty
        made_up_price = np.clip(typical_price, price - penalty, price + penalty)
        surplus_penalty, deficit_penalty = absorbing_penalties(name, inputs, plan, redispatch_minutes)
        surplus_earns = np.where(surplus_penalty, price - surplus_penalty, made_up_price)
        deficit_costs = np.where(deficit_penalty, price + deficit_penalty, made_up_price)
        low_mw, high_mw = contract.band_mw(inputs.expected.parts[name]["power_mw"][:steps])
        plan[name]["low_mw"] = np.where(deficit_costs < prices.short[:steps], low_mw, delivery_mw)
        plan[name]["high_mw"] = np.where(surplus_earns > prices.long[:steps], high_mw, delivery_mw)
