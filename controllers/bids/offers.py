"""Reserve offers: each MW at the price that makes up for what else it would have earned."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from controllers.planning.inputs import OptimizationInputs
from controllers.planning.planner import Planner
from controllers.planning.stance import LEVELS, PriceOdds, on_sure_weather
from sim.markets import Offers
from sim.observation import Observation

_RUNGS = (0.9, 0.6, 0.35, 0.1)  # levels of the price at which the plan is asked how much it would sell


def reserve_offers(planner: Planner, observation: Observation, situation: OptimizationInputs) -> Offers:
    """The plan at the highest price sets what can be held. Those at lower prices tell what each MW costs."""
    name, steps = str(observation.market), observation.steps
    market, situation = situation.plant.reserves[name], on_sure_weather(observation, situation)
    odds, later = (
        PriceOdds.of(observation, market, observation.stop),
        situation.expected.lookup(market.price)[steps:],
    )
    rungs = odds.quantiles[np.searchsorted(LEVELS, _RUNGS)].clip(0)
    rungs = rungs[:1] if np.ptp(rungs, axis=0).max() < 1e-9 else rungs
    priced = [situation.repriced({market.price: np.concatenate([rung, later])}) for rung in rungs]

    top = replace(situation, expected=priced[0])
    model = planner.solve(observation.log, "offer", top, [planner.layout(top)], planner.few_nodes)
    totals_mw, began = [model.award_mw(name)[:steps]], perf_counter()
    for inputs in priced[1:]:
        model.reprice(inputs)
        solved = totals_mw[-1].max() > 1e-6 and model.solver.resolve(relaxed=True).x is not None
        totals_mw.append(np.minimum(totals_mw[-1], model.award_mw(name)[:steps] if solved else 0.0))
    observation.log.solve_seconds += perf_counter() - began

    # From the cheapest on. A MW that is sold at one rung and not at the one below costs something between.
    totals, rungs = np.array(totals_mw[::-1]), rungs[::-1]
    if market.lot_mw:
        totals = np.floor(totals / market.lot_mw + 1e-6) * market.lot_mw
    costs = (rungs + np.concatenate([np.zeros((1, steps)), rungs[:-1]])) / 2
    firsts = [block.start for block in observation.products]
    asks, quantities_mw = np.array([odds.ask(cost) for cost in costs]), np.diff(totals, axis=0, prepend=0)
    return Offers(asks.T[firsts], quantities_mw.T[firsts].round(9))
