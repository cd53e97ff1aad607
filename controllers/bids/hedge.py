"""Leans a bid towards the side on which a volume error costs less."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.bids.draft import Draft
from controllers.planning.band import absorbing_penalties
from controllers.planning.situation import Situation
from sim.basics.arrays import Array
from sim.basics.quantity import resolve, series_of
from sim.delivery import Plan
from sim.observation import Observation

import os
_SCENARIOS = int(os.environ.get("HS",30))


@dataclass(frozen=True)
class Exposure:
    """What a surplus or a deficit costs in each step: first within the bands, then as imbalance."""

    room_up_mw: Array
    room_down_mw: Array
    penalty_up: Array
    penalty_down: Array
    long_premium: Array
    short_premium: Array
    slope_per_mw: float = 0.0

    def best_lean_mw(self, surplus_mw: Array, probabilities: Array) -> Array:
        """The addition to the bid with the least expected cost. `surplus_mw` has a row a scenario.

        With no band this is the newsvendor's quantile at long ÷ (long + short) premium.
        """
        # The cost is piecewise linear, so its least value lies where some scenario just meets the plan.
        leans_mw = np.concatenate([np.zeros((1, surplus_mw.shape[1])), surplus_mw])
        if self.slope_per_mw:  # or at the foot of a parabola
            edge = (self.short_premium - self.long_premium) / 2
            leans_mw = np.vstack([leans_mw, probabilities @ surplus_mw - edge / (2 * self.slope_per_mw)])
        left_mw = surplus_mw[None] - leans_mw[:, None]
        absorbed_mw = left_mw.clip(-self.room_down_mw, self.room_up_mw)
        left_mw -= absorbed_mw
        cost = np.maximum(self.penalty_up * absorbed_mw, -self.penalty_down * absorbed_mw)
        cost += np.maximum(self.long_premium * left_mw, -self.short_premium * left_mw)
        if self.slope_per_mw:
            cost += self.slope_per_mw * left_mw**2
        best = (probabilities @ cost).round(9).argmin(axis=0)
        return np.asarray(leans_mw[best, np.arange(len(best))])


@dataclass(frozen=True)
class Hedge:
    """A band that absorbs all error turns it into a penalty once its balance can no longer be made up.

    There a bid always leans, so that delivery stays at the planned edge. With `always`, in every step.
    """

    always: bool
    bands_absorb: bool  # all error, around the plan that this bid comes with
    redispatch_minutes: int | None

    def __call__(self, observation: Observation, draft: Draft) -> Draft:
        return replace(draft, lean_mwh=_lean_mwh(observation, draft, self))


def _lean_mwh(observation: Observation, draft: Draft, hedge: Hedge) -> Array:
    situation, plan = draft.situation, draft.plan
    plant, steps = situation.plant, observation.steps
    weather = {name: asset for name, asset in plant.assets.items() if asset.follows_weather}
    named = {series_of(quantity) for asset in weather.values() for quantity in asset.quantities().values()}
    names = [name for name in plant.series if name in named and observation.view.cut(name) < observation.stop]
    exposure = _exposure(situation, plan, steps, hedge)
    wanted = (
        exposure.penalty_up * exposure.room_up_mw + exposure.penalty_down * exposure.room_down_mw > 0
    ) | hedge.always
    if not names or not wanted.any():
        return np.zeros(steps)

    steered_mw = -draft.model.position_mwh() / observation.step_hours
    for name, part in plant.parts.items():
        if not part.follows_weather:
            steered_mw += draft.model.power_mw(name) * plant.traded_share(name)
    ensemble = observation.scenarios(names, _SCENARIOS)
    surplus_mw = np.tile(steered_mw[:steps], (_SCENARIOS, 1))
    for name, asset in weather.items():
        inputs = {key: values[:steps] for key, values in situation.expected.parts[name].items()}
        for key, quantity in asset.quantities().items():
            if series_of(quantity) in names:
                inputs[key] = resolve(quantity, ensemble.values.__getitem__, steps)
        surplus_mw += asset.weather_mw(inputs, plan[name]) * plant.traded_share(name)
    lean_mw = exposure.best_lean_mw(surplus_mw, ensemble.probabilities)
    return np.asarray((wanted * lean_mw * observation.step_hours).round(9))


def _exposure(situation: Situation, plan: Plan, steps: int, hedge: Hedge) -> Exposure:
    rooms_mw, penalties = np.zeros((2, 2, steps))
    if hedge.bands_absorb:
        for name, contract in situation.plant.banded.items():
            low_mw, high_mw = contract.band_mw(situation.expected.parts[name]["power_mw"][:steps])
            delivery_mw = plan[name]["delivery_mw"]
            rooms_mw += np.clip([high_mw - delivery_mw, delivery_mw - low_mw], 0, None).round(6)
            if contract.tolerance:
                own = absorbing_penalties(name, situation, plan, hedge.redispatch_minutes)
                penalties = np.maximum(penalties, own)
    # Where nothing is at risk, a band is no free place to put error: it has to be made up later.
    rooms_mw *= penalties.any(axis=0)
    prices = situation.prices(situation.expected)
    long_premium, short_premium = prices.market - prices.long, prices.short - prices.market
    if (edge := situation.premiums.edge) is not None:
        span = situation.span
        short_premium = edge[span.calendar.clock_minutes[span.start : span.stop] // 60]
        long_premium = -short_premium
    (up_mw, down_mw), (penalty_up, penalty_down) = rooms_mw, penalties
    return Exposure(
        up_mw,
        down_mw,
        penalty_up,
        penalty_down,
        long_premium[:steps],
        short_premium[:steps],
        prices.slope * situation.span.calendar.step_hours,
    )
