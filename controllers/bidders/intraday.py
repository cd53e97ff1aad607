"""How the policies trade intraday: towards a new plan, or to close what the plan in force leaves over."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike

from controllers.bidders.base import Bidder, OptimalSchedule, Strategy
from controllers.bidders.products import build_products, product_parameters
from controllers.planning.day_model import DayModel
from controllers.planning.fallbacks import decide_or_skip
from controllers.planning.inputs import OptimizationInputs
from controllers.planning.market_model import (
    TIE_BREAK,
    ExpectedImbalance,
    MarketTerms,
    PlanningLimits,
    RiskMargin,
)
from controllers.planning.planner import Planner, near_horizon
from controllers.planning.premiums import Premiums
from controllers.planning.rules import RulePlanner
from controllers.planning.unavoidable import explicable_error_mw
from sim.basics.arrays import Array, Mask
from sim.basics.quantity import Lookup
from sim.decision import Decision
from sim.markets import Intraday
from sim.markets.base import by_product
from sim.markets.sequence import in_order
from sim.observation import Observation
from sim.parts.blocks import parameter
from sim.parts.component import TOLERANCE
from sim.time.window import Shape, Span

_NOISE_DAYS = 14  # over which the spread to the day-ahead price is measured
# The hurdle rate as a share of the price's noise. A higher one forgoes small true gains; a lower one pays
# fees for gains that are only forecast error.
_HURDLE_SHARE = 0.1
_LEAST_COST = 1e-4  # money units per MWh traded. Without any cost, a plan would as soon trade as not
# How often continuous trading plans again, unless `redispatch_minutes` is set. Each plan costs a solve.
_REPLAN_MINUTES = 120
_REPLAN_MINUTES_IF_ACTIVATED = 60  # reserve activation moves the stores off their plan


class IntradayBidder(Bidder[Intraday]):
    """Trades in an intraday auction, or in continuous trading.

    Its risk margin is a hurdle rate: money per MWh by which a trade's expected gain must beat the fee.
    """

    # What a plan expects of it.

    def open_steps(self, observation: Observation, span: Span) -> Mask | None:
        """It is open at its own gates. The last continuous market also is to plans on a day that is sold.

        One intraday market is open at a time, since trading between two would be a bet on their prices.
        """
        steps = np.arange(span.start, span.stop)
        if observation.market == self.name:
            return steps < (observation.stop if self.market.auction else observation.sold_until)
        at_other_intraday_gate = observation.market in self.plant.intraday
        is_sold = observation.sold_until > observation.start
        if at_other_intraday_gate or not is_sold or not self._is_last_continuous():
            return None
        calendar = span.calendar
        closes_s = calendar.origin_s + steps * calendar.step_s - self.market.lead_s
        product_closes_s = by_product(closes_s.astype(float), self.market.continues(span), np.minimum)
        return (product_closes_s > observation.view.moment_s) & (steps < observation.sold_until)

    def _is_last_continuous(self) -> bool:
        """Whether it is the continuous market that trades nearest to delivery."""
        continuous = [name for name, market in in_order(self.plant.intraday).items() if not market.auction]
        return continuous[-1:] == [self.name]

    def risk_margin(self, observation: Observation, has_feedback: bool) -> RiskMargin:
        """A share of the spread's usual size, or of the price's forecast error if that is less."""
        gate = observation.view.at_gate(observation.view.day)
        start = max(gate.now - gate.calendar.steps_in(24 * _NOISE_DAYS), 0)
        prices = gate.between(self.market.price, start, gate.now)
        day_ahead_prices = gate.between(self.plant.market.price, start, gate.now)
        spreads = np.abs(prices - day_ahead_prices)
        mean_spread = float(np.nansum(spreads)) / max(int(np.isfinite(spreads).sum()), 1)
        noise = min(mean_spread, observation.recent_error(self.market.price))
        return RiskMargin(hurdle_rate=_HURDLE_SHARE * noise)

    def expected_imbalance(
        self, imbalance: ExpectedImbalance, limits: PlanningLimits, lookup: Lookup, premiums: Premiums
    ) -> ExpectedImbalance:
        """Where it is open, imbalance is never so good that it would pay to trade against it."""
        price = np.where(limits.open, np.nan_to_num(lookup(self.market.price)), imbalance.day_ahead_price)
        long = imbalance.long
        short = imbalance.short
        if premiums.is_penalty:
            long = price - premiums.long
            short = price + premiums.short
        # In hindsight imbalance must not even save the fee, or a single price would be the better market.
        fee = self.market.fee
        trade_cost = -fee if limits.hindsight else fee + limits.risk_margin.hurdle_rate
        tie_break = TIE_BREAK * limits.money_unit
        long = np.where(limits.open, np.minimum(long, price + trade_cost - tie_break), long)
        short = np.where(limits.open, np.maximum(short, price - trade_cost + tie_break), short)
        return replace(imbalance, trade_price=price, long=long, short=short)

    # Its part of the Pyomo model: cash = h · Σ ((price − cost) · sale − (price + cost) · purchase).

    def build(self, block: Any, shape: Shape, position_mw: list[Any]) -> list[Any]:
        steps = shape.steps
        block.most = parameter(steps)
        block.low = parameter(steps)
        block.high = parameter(steps)
        block.sale = pyo.Var(steps, bounds=lambda b, t: (0, b.most[t]))
        block.purchase = pyo.Var(steps, bounds=lambda b, t: (0, b.most[t]))
        block.position = pyo.Expression(steps, rule=lambda b, t: b.sale[t] - b.purchase[t])
        after_mw = [position_mw[step] + block.position[step] for step in steps]
        block.within = pyo.Constraint(steps, rule=lambda b, t: (b.low[t], after_mw[t], b.high[t]))
        build_products(block, list(block.position.values()), shape, self.market, self.market.lot_mw)
        return after_mw

    def build_scenario(self, scenario: Any, block: Any, shape: Shape) -> MarketTerms:
        scenario.earned = parameter(shape.steps)
        scenario.paid = parameter(shape.steps)
        cash_per_h = sum(
            scenario.earned[t] * block.sale[t] - scenario.paid[t] * block.purchase[t] for t in shape.steps
        )
        scenario.cash = pyo.Expression(expr=shape.step_hours * cash_per_h)
        return MarketTerms(list(block.position.values()), scenario.cash)

    def parameters(self, limits: PlanningLimits) -> dict[str, ArrayLike]:
        sold_mw = limits.position_mwh / limits.span.calendar.step_hours
        # A position that is out of range already may stay so. One not yet traded is a variable within range.
        low_mw = np.where(sold_mw, np.minimum(limits.low_mw, sold_mw), limits.low_mw)
        high_mw = np.where(sold_mw, np.maximum(limits.high_mw, sold_mw), limits.high_mw)
        return {
            "most": limits.open * (np.abs(low_mw) + np.abs(high_mw)),
            "low": np.where(limits.open, low_mw, -np.inf),
            "high": np.where(limits.open, high_mw, np.inf),
            **product_parameters(limits, self.market, self.market.lot_mw),
        }

    def scenario_parameters(self, limits: PlanningLimits, lookup: Lookup) -> dict[str, ArrayLike]:
        price = np.nan_to_num(lookup(self.market.price))
        trade_cost = max(self.market.fee + limits.risk_margin.hurdle_rate, _LEAST_COST * limits.money_unit)
        return {"earned": price - trade_cost, "paid": price + trade_cost}

    # The optimizing policies.

    def optimized_bid(self, observation: Observation, strategy: Strategy) -> Decision | None:
        """Trades towards a new plan when one is due, and in between closes the position."""
        planner = strategy.planner
        if not self._is_plan_due(observation, planner.settings.redispatch_minutes):
            return self._closing_trade(observation, planner.estimates(observation).premiums)
        stop = observation.horizon if self.market.auction else near_horizon(observation)
        trade = partial(self._replanned_trade, planner, observation)
        return decide_or_skip(observation, planner.inputs_for(observation, stop), trade, instead="no trade")

    def _is_plan_due(self, observation: Observation, every_minutes: int | None) -> bool:
        """A new plan is made at every auction, and at intervals in continuous trading."""
        if self.market.auction:
            return True
        if not every_minutes:
            is_activated = any(reserve.activation is not None for reserve in self.plant.reserves.values())
            every_minutes = _REPLAN_MINUTES_IF_ACTIVATED if is_activated else _REPLAN_MINUTES
        calendar = observation.calendar
        clock_minutes = calendar.clock_minutes[observation.start : observation.stop]
        return bool((clock_minutes % every_minutes < calendar.step_minutes).any())

    def _replanned_trade(
        self, planner: Planner, observation: Observation, inputs: OptimizationInputs
    ) -> Decision:
        model = planner.replan(observation, inputs, "trade")
        trade_mwh = model.position_mwh(self.name)[: observation.steps]
        plan = planner.plan(observation, model, steps=observation.sold_until - observation.start)
        return Decision(self._allowed(observation, trade_mwh), plan)

    def _closing_trade(self, observation: Observation, premiums: Premiums) -> Decision | None:
        """Trades what the plan in force leaves over, but for a volume error that is cheaper as imbalance."""
        unsold_mwh = observation.unsold_mwh()
        if np.abs(unsold_mwh).max() <= TOLERANCE:
            return None
        if not premiums.is_penalty:
            lookup = observation.expected_inputs(observation.start, observation.stop).lookup
            imbalance = self.plant.market.prices(lookup, (premiums.long, premiums.short))
            price = lookup(self.market.price)
            sale_pays = price - self.market.fee > imbalance.long
            purchase_pays = price + self.market.fee < imbalance.short
            trade_pays = np.where(unsold_mwh > 0, sale_pays, purchase_pays)
            error_mwh = explicable_error_mw(observation) * observation.step_hours
            unsold_mwh = unsold_mwh - ~trade_pays * unsold_mwh.clip(-error_mwh, error_mwh)
        return Decision(self._allowed(observation, unsold_mwh))

    def _allowed(self, observation: Observation, trade_mwh: Array) -> Array:
        """Returns the nearest trade that the market takes, so that it does not count as clipped."""
        limits = observation.position_limits
        assert limits
        low_mwh, high_mwh = self.market.room_mwh(limits)
        return self.market.conformed(trade_mwh.round(9), limits.span, low_mwh, high_mwh)

    # The policies without a solver.

    def passive_bid(self, observation: Observation, planner: RulePlanner) -> Decision | None:
        """Trades the updates of its forecasts."""
        return self._closing_trade(observation, planner.premiums(observation))

    # The optimum.

    def optimal_volume(self, model: DayModel) -> Array:
        return model.position_mwh(self.name)

    def optimum_bid(self, observation: Observation, schedule: OptimalSchedule) -> Decision:
        return Decision(schedule.volumes[self.name][schedule.steps_of(observation)])
