"""Price-quantity bid curves, fitted to the plans that are best in each price scenario.

Each scenario's plan is a whole day, with its charging and its discharging. So a curve buys at a price
only if buying at that price usually came with a chance to sell, and a store is seldom left with half a pair.
"""

from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from controllers.bids.draft import Draft
from sim.basics.arrays import Array
from sim.observation import Observation


@dataclass(frozen=True)
class Curves:
    scenarios: int
    stairs: int
    vary_volumes: bool

    def __call__(self, observation: Observation, draft: Draft) -> Draft:
        """It solves the draft's model anew, so it is the last refinement."""
        situation, model, steps, began = draft.situation, draft.model, observation.steps, perf_counter()
        plant, price = situation.plant, situation.plant.market.price
        names = plant.day_ahead_series if self.vary_volumes else [price]
        ensemble = observation.scenarios(names, self.scenarios, situation.span.stop)
        expected_mwh, positions_mwh = model.position_mwh(), []
        price_alone = (
            len(names) == 1
            and not plant.offtakes
            and sum(use.series == price and use.is_forecast for use in plant.uses) == 1
        )
        for s in range(len(ensemble.probabilities)):
            values = {name: scenarios[s] for name, scenarios in ensemble.values.items()}
            if price_alone:
                model.reprice(situation.repriced(values))
            else:
                model.load(replace(situation, expected=situation.expecting(values)))
            # The curves average over many plans, so the relaxation of each is close enough.
            solved = model.solver.resolve(relaxed=True).x is not None
            positions_mwh.append(model.position_mwh() if solved else expected_mwh)
        observation.log.info(
            "solve", purpose="curves", status="optimal", seconds=round(perf_counter() - began, 6)
        )
        prices, quantities_mwh = ensemble.values[price][:, :steps].T, np.array(positions_mwh)[:, :steps].T
        # Reduction heaps probability on a few central scenarios, and a fit to so few is noisy.
        limit_prices, stairs_mwh = fit_staircases(
            prices, quantities_mwh, np.sqrt(ensemble.probabilities), self.stairs
        )
        return replace(draft, quantities_mwh=stairs_mwh.T, limit_prices=limit_prices)


def fit_staircases(prices: Array, quantities: Array, weights: Array, levels: int) -> tuple[Array, Array]:
    """For each row, the rising staircase of at most `levels` quantities with the least absolute error.

    Its quantities are among the row's own, and it steps midway between two neighbouring prices.
    """
    rows, points = prices.shape
    order = np.argsort(prices, axis=1, kind="stable")
    prices, wanted, weights = (
        np.take_along_axis(prices, order, 1),
        np.take_along_axis(quantities, order, 1),
        weights[order],
    )
    choices = np.sort(quantities, axis=1)

    # cost[row, k, c]: the least error so far, having stepped k times and now standing at choice c.
    cost = np.full((rows, levels, points), np.inf)
    cost[:, 0] = 0.0
    history = []
    for point in range(points):
        if point:
            history.append(cost.copy())
            can_step = (prices[:, point] > prices[:, point - 1])[:, None, None]
            stepped = np.minimum.accumulate(cost[:, :-1], axis=2) + 1e-9
            cost[:, 1:] = np.minimum(cost[:, 1:], np.where(can_step, stepped, np.inf))
        cost += (weights[:, point, None] * np.abs(choices - wanted[:, point, None]))[:, None, :]

    limit_prices, stairs = np.repeat(prices[:, -1:], levels - 1, axis=1), np.empty((rows, levels))
    for row in range(rows):
        k, c = np.unravel_index(cost[row].argmin(), (levels, points))
        stairs[row, k:] = choices[row, c]
        for point in range(points - 1, 0, -1):
            if not k:
                break
            before = history[point - 1][row]
            lower = before[k - 1, : c + 1].argmin()
            if prices[row, point] > prices[row, point - 1] and before[k - 1, lower] + 1e-9 < before[k, c]:
                k, c = k - 1, lower
                limit_prices[row, k], stairs[row, k] = (
                    prices[row, point - 1 : point + 1].mean(),
                    choices[row, c],
                )
    return limit_prices, stairs
