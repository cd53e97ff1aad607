"""Exclusive groups of profiles. See Hübner and Hug, *Package Bids in Combinatorial Electricity Auctions*.

The plan on point forecasts is bid at any price. Each profile is the step from it to another plan, at what
that step costs. So the auction picks the best plan for the prices that come, and leaves no store with half a
pair.
"""

from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from controllers.bids.draft import Draft
from controllers.planning.day_model import DayModel
from sim.basics.arrays import Array, IntArray
from sim.markets.energy_bids import MAX_CURVE_STEPS
from sim.observation import Observation

_JUDGES = 240  # price scenarios on which the candidates are compared: 120 days of errors, and their opposites


@dataclass(frozen=True)
class ExclusiveGroups:
    candidates: int

    def __call__(self, observation: Observation, draft: Draft) -> Draft:
        """It solves the draft's model anew, so it is the last refinement."""
        situation, model, steps, began = draft.situation, draft.model, observation.steps, perf_counter()
        market, expected = situation.plant.market, situation.expected
        forecast = expected.lookup(market.price)
        groups, hourly = _grouped(model)
        hourly_mwh = {name: model.power_mw(name)[:steps] * observation.step_hours for name in hourly}

        found = [_read(model, groups, forecast, steps)]
        for scenario in _by_likeness(
            observation.scenarios([market.price], self.candidates).values[market.price]
        ):
            # The look-ahead keeps its prices, so that all limits value what is left alike.
            price = np.concatenate([scenario, forecast[steps:]])
            model.reprice(situation.repriced({market.price: price}))
            if model.solver.resolve(node_limit=1, use_fallback=False).x is not None:
                found.append(_read(model, groups, price, steps))
        observation.log.info(
            "solve", purpose="profiles", status="optimal", seconds=round(perf_counter() - began, 6)
        )

        judges = observation.scenarios([market.price], max(_JUDGES, self.candidates))
        prices, offered, tables = judges.values[market.price], [], np.array(found).transpose(1, 0, 2)
        for table in tables:
            quantities_mwh, limits = (table[:, :-1] - table[0, :-1]).round(9), table[:, -1] - table[0, -1]
            surplus = prices @ quantities_mwh.T - limits
            if (kept := best_set(surplus, judges.probabilities, 1 + market.max_profiles)[1:]).size:
                offered.append((quantities_mwh[kept], limits[kept]))
        limit_prices, stairs_mwh = _hourly_curves(draft, hourly_mwh, steps)
        stairs_mwh = stairs_mwh + tables[:, 0, :-1].sum(axis=0).round(9)
        return replace(draft, quantities_mwh=stairs_mwh, limit_prices=limit_prices, groups=offered)


def _by_likeness(prices: Array) -> Array:
    """The rows, each followed by the nearest that is left, so that the solver starts near its answer."""
    order = [0]
    while len(order) < len(prices):
        distances = np.abs(prices - prices[order[-1]]).sum(axis=1)
        distances[order] = np.inf
        order.append(int(distances.argmin()))
    return prices[order]


def best_set(surplus: Array, probabilities: Array, most: int) -> IntArray:
    """The columns, from the first on, each of which adds most to the expected best surplus of a row."""
    kept, best = [0], surplus[:, 0]
    while len(kept) < most:
        gains = probabilities @ (surplus - best[:, None]).clip(0)
        if gains.max() <= 1e-9:
            break
        kept.append(int(gains.argmax()))
        best = np.maximum(best, surplus[:, kept[-1]])
    return np.array(kept)


def _grouped(model: DayModel) -> tuple[list[list[str]] | None, list[str]]:
    """The parts in each group, and those that bid by the step. None is one group for the whole plant."""
    plant = model.plant
    if plant.is_coupled or model.layout.held or model.layout.imbalance:
        return None, []
    hourly = [name for name, asset in plant.assets.items() if asset.follows_weather]
    steered = [name for name in plant.parts if name not in hourly]
    count = min(len(steered), plant.market.max_groups)
    return [steered[first::count] for first in range(count)], hourly


def _read(model: DayModel, groups: list[list[str]] | None, price: Array, steps: int) -> Array:
    """For each group of the solved plan, its MWh in the delivery day and then its limit."""
    hours, table = model.layout.shape.step_hours, np.zeros((1 if groups is None else len(groups), steps + 1))
    if groups is None:
        table[0, :-1] = model.position_mwh()[:steps]
        table[0, -1] = table[0, :-1] @ price[:steps] - model.worth()
    for row, names in zip(table, groups or (), strict=False):
        energy_mwh = sum(model.power_mw(name) for name in names) * hours
        assert isinstance(energy_mwh, np.ndarray)
        row[:-1], row[-1] = (
            energy_mwh[:steps],
            -energy_mwh[steps:] @ price[steps:] - sum(map(model.worth, names)),
        )
    return table


def _hourly_curves(draft: Draft, planned_mwh: dict[str, Array], steps: int) -> tuple[Array | None, Array]:
    """What follows the weather is sold as planned, or from its curtailment price on if it has one."""
    situation, hours = draft.situation, draft.situation.span.calendar.step_hours
    fixed_mwh, by_price = np.zeros(steps), dict[bytes, tuple[Array, Array]]()
    for name, mwh in planned_mwh.items():
        asset, inputs = situation.plant.assets[name], situation.expected.parts[name]
        price = asset.curtailment_price(inputs) if situation.spill else None
        if price is None or (price.tobytes() not in by_price and len(by_price) == MAX_CURVE_STEPS - 1):
            fixed_mwh += mwh
            continue
        offered_mwh = by_price.setdefault(price.tobytes(), (price[:steps], np.zeros(steps)))[1]
        offered_mwh += np.asarray(asset.weather_mw(inputs, {}))[:steps] * hours
    if not by_price:
        return None, fixed_mwh
    prices, offers_mwh = np.array(list(by_price.values())).transpose(1, 0, 2)
    order = prices.argsort(axis=0, kind="stable")
    stairs_mwh = np.cumsum([fixed_mwh, *np.take_along_axis(offers_mwh, order, 0)], axis=0)
    return np.take_along_axis(prices, order, 0).T, stairs_mwh
