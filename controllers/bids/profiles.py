"""Exclusive groups of profiles. See Hübner and Hug, *Package Bids in Combinatorial Electricity Auctions*.

The plan on point forecasts is bid at any price. Each profile is the step from it to another plan, at what
that step costs. So the auction picks the best plan for the prices that come, and leaves no store with half a
pair.
"""

from dataclasses import dataclass, replace

import numpy as np

from controllers.bids.draft import Draft
from controllers.planning.batch import SolveBatch
from controllers.planning.day_model import DayModel
from sim.basics.arrays import Array, IntArray
from sim.markets.energy_bids import MAX_CURVE_STEPS
from sim.observation import Observation

# Price scenarios on which the candidates are compared: 120 days of errors, and their opposites.
_JUDGING_SCENARIOS = 240


@dataclass(frozen=True)
class _Profile:
    """What one group of parts sells over the delivery day in one plan."""

    mwh: Array
    limit: float  # the least that this must earn: its costs, less the worth of what it leaves for later


@dataclass(frozen=True)
class ExclusiveGroups:
    """Adds exclusive groups to a draft. It solves the draft's model anew, so it is the last refinement."""

    candidates: int  # price scenarios, each of which gives a candidate plan

    def __call__(self, observation: Observation, draft: Draft) -> Draft:
        """Returns the draft with the candidates that add most to the expected surplus."""
        market = draft.inputs.plant.market
        steps = observation.steps
        groups, by_step = _grouped(draft.model)
        by_step_mwh = {name: draft.model.power_mw(name)[:steps] * observation.step_hours for name in by_step}
        plans = self._candidate_plans(observation, draft, groups)

        judging = observation.scenarios([market.price], max(_JUDGING_SCENARIOS, self.candidates))
        offered = []
        for profiles in zip(*plans, strict=True):  # one group's, of which the first is bid at any price
            quantities_mwh = (np.array([profile.mwh for profile in profiles]) - profiles[0].mwh).round(9)
            limits = np.array([profile.limit for profile in profiles]) - profiles[0].limit
            surplus = judging.values[market.price] @ quantities_mwh.T - limits
            kept = best_set(surplus, judging.probabilities, 1 + market.max_profiles)[1:]
            if kept.size:
                offered.append((quantities_mwh[kept], limits[kept]))

        limit_prices, stairs_mwh = _curves_by_step(draft, by_step_mwh, steps)
        base_mwh = np.reshape([profile.mwh for profile in plans[0]], (-1, steps)).sum(axis=0).round(9)
        return replace(draft, quantities_mwh=stairs_mwh + base_mwh, limit_prices=limit_prices, groups=offered)

    def _candidate_plans(
        self, observation: Observation, draft: Draft, groups: list[list[str]] | None
    ) -> list[list[_Profile]]:
        """Returns each group's profile in the draft's plan, and then in the plan for each price scenario."""
        model = draft.model
        batch = SolveBatch(observation.log, model.solver)
        steps = observation.steps
        series = draft.inputs.plant.market.price
        forecast = draft.inputs.expected.lookup(series)
        plans = [_profiles(model, groups, forecast, steps)]
        scenarios = observation.scenarios([series], self.candidates).values[series]
        for scenario in _by_likeness(scenarios):
            # The look-ahead keeps its prices, so that all limits value what is left alike.
            price = np.concatenate([scenario, forecast[steps:]])
            model.reprice(draft.inputs.repriced({series: price}))
            if batch.count(model.solver.resolve(node_limit=1, use_fallback=False)):
                plans.append(_profiles(model, groups, price, steps))
        batch.finish("profiles")
        return plans


def _by_likeness(prices: Array) -> Array:
    """Orders the rows so that each follows a like one, and the solver starts near its answer."""
    order = [0]
    while len(order) < len(prices):
        distances = np.abs(prices - prices[order[-1]]).sum(axis=1)
        distances[order] = np.inf
        order.append(int(distances.argmin()))
    return prices[order]


def best_set(surplus: Array, probabilities: Array, most: int) -> IntArray:
    """Greedily chooses up to `most` candidates, of which each scenario will take the best.

    `surplus` has a row for each scenario and a column for each candidate. The first column is always chosen,
    and each later one is that which adds most to the expected surplus.
    """
    kept = [0]
    best = surplus[:, 0]
    while len(kept) < most:
        gains = probabilities @ (surplus - best[:, None]).clip(0)
        if gains.max() <= 1e-12 * np.abs(surplus).max():  # rounding
            break
        kept.append(int(gains.argmax()))
        best = np.maximum(best, surplus[:, kept[-1]])
    return np.array(kept)


def _grouped(model: DayModel) -> tuple[list[list[str]] | None, list[str]]:
    """Returns the parts in each group, and those that bid by the step. None is one group for the plant."""
    plant = model.plant
    if plant.is_coupled or model.layout.on_rule or model.layout.imbalance:
        return None, []
    by_step = [name for name, asset in plant.assets.items() if asset.follows_weather]
    steered = [name for name in plant.parts if name not in by_step]
    count = min(len(steered), plant.market.max_groups)
    return [steered[first::count] for first in range(count)], by_step


def _profiles(model: DayModel, groups: list[list[str]] | None, price: Array, steps: int) -> list[_Profile]:
    """Reads each group's profile from the plan that was solved at `price`."""
    if groups is None:
        day_mwh = model.position_mwh()[:steps]
        return [_Profile(day_mwh, float(day_mwh @ price[:steps]) - model.worth())]
    profiles = []
    for names in groups:
        energy_mwh = np.asarray(sum(map(model.power_mw, names))) * model.layout.shape.step_hours
        look_ahead_cost = -energy_mwh[steps:] @ price[steps:]
        profiles.append(_Profile(energy_mwh[:steps], look_ahead_cost - sum(map(model.worth, names))))
    return profiles


def _curves_by_step(draft: Draft, planned_mwh: dict[str, Array], steps: int) -> tuple[Array | None, Array]:
    """Returns the limit prices and the quantities for the assets that follow the weather.

    Each is sold from its curtailment price on, or as planned if it has none.
    """
    inputs = draft.inputs
    fixed_mwh = np.zeros(steps)
    # Assets with the same curtailment prices share a stair.
    prices: dict[bytes, Array] = {}
    offers_mwh: dict[bytes, Array] = {}
    for name, mwh in planned_mwh.items():
        asset = inputs.plant.assets[name]
        data = inputs.expected.parts[name]
        price = asset.curtailment_price(data) if inputs.spill else None
        has_stair_left = len(prices) < MAX_CURVE_STEPS - 1
        if price is None or not (has_stair_left or price.tobytes() in prices):
            fixed_mwh += mwh
            continue
        stair = price.tobytes()
        available_mwh = np.asarray(asset.weather_mw(data, {}))[:steps] * inputs.span.calendar.step_hours
        prices[stair] = price[:steps]
        offers_mwh[stair] = offers_mwh.get(stair, 0.0) + available_mwh
    if not prices:
        return None, fixed_mwh
    limit_prices = np.array(list(prices.values()))
    cheapest_first = limit_prices.argsort(axis=0, kind="stable")
    added_mwh = np.take_along_axis(np.array(list(offers_mwh.values())), cheapest_first, 0)
    stairs_mwh = np.cumsum([fixed_mwh, *added_mwh], axis=0)
    return np.take_along_axis(limit_prices, cheapest_first, 0).T, stairs_mwh
