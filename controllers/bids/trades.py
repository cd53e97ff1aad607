"""Intraday trades, towards a plan that the plant can follow."""

import numpy as np

from controllers.planning.inputs import OptimizationInputs
from controllers.planning.planner import Planner
from controllers.planning.premiums import Premiums
from sim.basics.arrays import Array
from sim.decision import Decision
from sim.observation import Observation
from sim.parts.component import TOLERANCE


def needs_new_plan(observation: Observation, every_minutes: int | None) -> bool:
    """At every auction. In continuous trading every two hours, or every hour if calls move the stores."""
    plant, calendar = observation.plant, observation.calendar
    is_called = any(reserve.activation is not None for reserve in plant.reserves.values())
    every_minutes = every_minutes or (60 if is_called else 120)
    clock = calendar.clock_minutes[observation.start : observation.stop]
    return bool(
        plant.intraday[str(observation.market)].auction
        or (clock % every_minutes < calendar.step_minutes).any()
    )


def replanned_trade(planner: Planner, observation: Observation, situation: OptimizationInputs) -> Decision:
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
