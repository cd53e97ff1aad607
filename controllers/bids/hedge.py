"""Leans a bid towards the side on which a volume error costs less."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from controllers.bids.draft import Draft
from controllers.planning.band import absorbing_penalties
from controllers.planning.inputs import OptimizationInputs
from sim.basics.arrays import Array
from sim.basics.quantity import resolve, series_of
from sim.delivery import Plan
from sim.observation import Observation

_FEW_SCENARIOS, _MANY_SCENARIOS = 30, 100  # for a band's edge, and to place a quantile
_STRIDE = 8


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
        # The cost is piecewise linear, so it is least where some scenario just meets the plan.
        ranked_mw, last = np.sort(surplus_mw, axis=0), len(surplus_mw) - 1
        coarse = _STRIDE * self._costs(ranked_mw[::_STRIDE], surplus_mw, probabilities).argmin(axis=0)
        near = (coarse + np.arange(1 - _STRIDE, _STRIDE)[:, None]).clip(0, last)
        leans_mw = np.vstack([np.zeros(len(coarse)), np.take_along_axis(ranked_mw, near, 0)])
        if self.slope_per_mw:  # or at the foot of a parabola
            edge = (self.short_premium - self.long_premium) / 2
            leans_mw = np.vstack([leans_mw, probabilities @ surplus_mw - edge / (2 * self.slope_per_mw)])
        best = self._costs(leans_mw, surplus_mw, probabilities).argmin(axis=0)
        return np.asarray(leans_mw[best, np.arange(len(best))])

    def _costs(self, leans_mw: Array, surplus_mw: Array, probabilities: Array) -> Array:
        left_mw = surplus_mw[None] - leans_mw[:, None]
        absorbed_mw = left_mw.clip(-self.room_down_mw, self.room_up_mw)
        left_mw -= absorbed_mw
        cost = np.maximum(self.penalty_up * absorbed_mw, -self.penalty_down * absorbed_mw)
        cost += np.maximum(self.long_premium * left_mw, -self.short_premium * left_mw)
        if self.slope_per_mw:
            cost += self.slope_per_mw * left_mw**2
        return np.asarray((probabilities @ cost).round(9))


@dataclass(frozen=True)
class Hedge:
    """A band that absorbs all error turns it into a penalty once its balance can no longer be made up.

    There a bid always leans, so that delivery stays at the planned edge. With `always`, it also does
    wherever the premiums differ, and a position that a few scenarios chose gives way to that.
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
    named = {
        series_of(quantity) for asset in weather.values() for quantity in asset.every_quantity().values()
    }
    names = [name for name in plant.series if name in named and observation.view.cut(name) < observation.stop]
    rooms_mw, penalties = _bands(situation, plan, steps, hedge)
    wanted = (penalties * rooms_mw).any(axis=0)
    if not names or not (hedge.always or wanted.any()):
        return np.zeros(steps)
    exposure = _exposure(situation, rooms_mw, penalties)
    if hedge.always:
        wanted |= ~np.isclose(exposure.long_premium, exposure.short_premium) | bool(exposure.slope_per_mw)
    resets = hedge.always and draft.model.layout.scenarios > 1
    if not (wanted.any() or resets):
        return np.zeros(steps)

    steered_mw = -draft.model.position_mwh() / observation.step_hours
    metered_mw = np.zeros(len(steered_mw))
    for name, part in plant.parts.items():
        if not part.follows_weather:
            steered_mw += (own_mw := draft.model.power_mw(name)) * plant.traded_share(name)
            metered_mw += own_mw * (name in plant.assets)

    def surplus_mw(values: Mapping[str, Array]) -> Array:
        total_mw, net_mw = steered_mw[:steps], metered_mw[:steps]
        for name, asset in weather.items():
            inputs = {key: own[:steps] for key, own in situation.expected.parts[name].items()}
            for key, quantity in asset.every_quantity().items():
                if series_of(quantity) in values:
                    inputs[key] = resolve(quantity, values.__getitem__, steps)
            own_mw = asset.weather_mw(inputs, plan[name])
            total_mw, net_mw = total_mw + own_mw * plant.traded_share(name), net_mw + own_mw
        # What the grid cannot carry is curtailed or shed.
        limits = {key: mw[:steps] for key, mw in situation.expected.grid.items()}
        carried_mw = net_mw.clip(-limits.get("import_mw", np.inf), limits.get("export_mw", np.inf))
        return np.asarray(total_mw + carried_mw - net_mw)

    lean_mw = surplus_mw({}) if resets else np.zeros(steps)
    if wanted.any():
        ensemble = observation.scenarios(names, _MANY_SCENARIOS if hedge.always else _FEW_SCENARIOS)
        left_mw = np.broadcast_to(surplus_mw(ensemble.values) - lean_mw, (len(ensemble.probabilities), steps))
        lean_mw = lean_mw + wanted * exposure.best_lean_mw(left_mw, ensemble.probabilities)
    return np.asarray((lean_mw * observation.step_hours).round(9))


def _bands(situation: OptimizationInputs, plan: Plan, steps: int, hedge: Hedge) -> tuple[Array, Array]:
    """Upward and downward, the room that the bands have, and the penalty that using it risks."""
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
    return rooms_mw * penalties.any(axis=0), penalties


def _exposure(situation: OptimizationInputs, rooms_mw: Array, penalties: Array) -> Exposure:
    steps, prices = rooms_mw.shape[1], situation.prices(situation.expected)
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
