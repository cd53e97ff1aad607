"""Intraday trades, towards a plan that the plant can follow."""

import numpy as np

from controllers.planning.planner import Planner
from controllers.planning.premiums import Premiums
from controllers.planning.situation import Situation
from sim.basics.arrays import Array
from sim.decision import Decision
from sim.observation import Observation
from sim.parts.component import TOLERANCE


def needs_new_plan(observation: Observation) -> bool:
    """At every auction, and once an hour in continuous trading."""
    market, clock = observation.plant.intraday[str(observation.market)], observation.calendar.clock_minutes
    return market.auction is not None or not clock[observation.start] % 60


def replanned_trade(planner: Planner, observation: Observation, situation: Situation) -> Decision:
    model = planner.replan(observation, situation, "trade")
    trade_mwh = model.position_mwh(str(observation.market))[: observation.steps]
    plan = planner.plan(observation, model, steps=observation.sold_until - observation.start)
    return Decision(_allowed(observation, trade_mwh), plan)


def closing_trade(observation: Observation, premiums: Premiums) -> Decision | None:
    """Trades what the plan in force leaves over, where that is expected to beat imbalance."""
    plant, open_mwh = observation.plant, observation.unsold_mwh()
    if np.abs(open_mwh).max() <= TOLERANCE:
        return None
    if not premiums.deterrent:
        expected, market = (
            observation.expected_inputs(observation.start, observation.stop),
            plant.intraday[str(observation.market)],
        )
        prices, price = (
            plant.market.prices(expected.lookup, (premiums.long, premiums.short)),
            expected.lookup(market.price),
        )
        open_mwh = open_mwh * np.where(
            open_mwh > 0, price - market.fee > prices.long, price + market.fee < prices.short
        )
    return Decision(_allowed(observation, open_mwh))


def _allowed(observation: Observation, trade_mwh: Array) -> Array:
    market, standing = observation.plant.intraday[str(observation.market)], observation.standing
    assert standing
    return market.conformed(trade_mwh.round(9), standing.span, *market.room_mwh(standing))
