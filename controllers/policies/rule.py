"""Policies that need no solver."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from controllers.bids.trades import closing_trade
from controllers.planning.inputs import OptimizationInputs, situation_of
from controllers.planning.long_term import Paths
from controllers.planning.premiums import Premiums, expected_premiums
from controllers.planning.stance import PriceOdds, on_sure_weather
from sim.basics.arrays import Array, Columns
from sim.decision import Decision
from sim.delivery import Delivered, Plan, breaches_mwh, dry_run
from sim.markets import Offers
from sim.markets.base import Bid, DeliveryDay, by_product
from sim.observation import Observation
from sim.parts.component import TOLERANCE, Values
from sim.plant import States
from sim.time.window import TerminalValuation

_MOST_TRIALS = 8  # a large plant's assets are tried in this many groups


class Passive:
    """Runs nothing that needs a decision, and trades what the forecasts leave over."""

    _premiums = -1, Premiums()  # as of the gate for that day

    def setpoints(self, situation: OptimizationInputs) -> Plan:
        return {}

    def decide(self, observation: Observation) -> Decision:
        situation = _situation(observation)
        plant, wished = situation.plant, self.setpoints(situation)
        delivered = dry_run(plant, situation.states, wished, situation.expected, _awards_mw(situation))
        # The plan is what the assets could follow, where a setpoint shows in their outcome.
        plan = {name: dict(setpoints) for name, setpoints in wished.items()}
        for name, setpoints in plan.items():
            followed = [
                step.outcomes[name].columns | {"power_mw": step.outcomes[name].power_mw} for step in delivered
            ]
            for key in plant.parts[name].setpoint_names():
                # A call is no part of the plan.
                if setpoints and key in followed[0] and name not in plant.providers:
                    setpoints[key] = np.array([step[key] for step in followed], float)
        if situation.expected.grid and plan:  # at a limit, the new plan may make other assets give way
            delivered = dry_run(plant, situation.states, plan, situation.expected, _awards_mw(situation))
        return Decision(situation.within_range(np.array([step.imbalance_mwh for step in delivered])), plan)

    def bid_at_gate(self, observation: Observation) -> Decision | Offers | None:
        """It trades the updates of its forecasts, and offers no reserve."""
        if observation.market not in observation.plant.intraday:
            return None
        if self._premiums[0] != observation.view.day:
            self._premiums = (
                observation.view.day,
                expected_premiums(observation.view, observation.plant.market),
            )
        return closing_trade(observation, self._premiums[1])

    def checkpoint(self) -> None:
        """It remembers nothing."""

    def restore(self, stored: Any) -> None:
        """It remembers nothing."""


@dataclass
class Rule(Passive):
    """Each asset and contract follows its own rule of thumb, where a rehearsal shows that it pays."""

    spill: bool = True

    def setpoints(self, situation: OptimizationInputs) -> Plan:
        return self._best(situation).plan

    def _best(self, situation: OptimizationInputs) -> "_Trial":
        situation = replace(situation, spill=self.spill)
        plant, expected, prices = situation.plant, situation.expected, situation.prices(situation.expected)

        def rule(name: str, best: _Trial | None) -> Any:
            metered_mwh = np.array([step.metered_mwh for step in best.delivered]) if best else np.zeros(1)
            window = situation.window(name, expected, prices, importing=metered_mwh < -TOLERANCE)
            window = replace(
                window, buy_price=np.where(metered_mwh > TOLERANCE, prices.sale, prices.purchase)
            )
            return plant.parts[name].rule(situation.states[name], window)

        best = _Trial(situation, {name: rule(name, None) for name in plant.contracts}, situation.states)
        names = list(plant.assets)
        for first in range(min(len(names), _MOST_TRIALS)):
            if rules := {name: own for name in names[first::_MOST_TRIALS] if (own := rule(name, best))}:
                trial = _Trial(situation, best.plan | rules, situation.states)
                # A store may charge tonight for tomorrow, so the rule also holds if a second such day gains.
                has_tomorrow = situation.span.stop < situation.span.calendar.steps
                if trial.beats(best) or (has_tomorrow and trial.again().beats(best.again())):
                    best = trial
        return best

    def bid_at_gate(self, observation: Observation) -> Decision | Offers | None:
        """It offers the room that its idle assets have, on days on which that beats its own trading."""
        name = str(observation.market)
        if (market := observation.plant.reserves.get(name)) is None:
            return super().bid_at_gate(observation)
        providers = [observation.plant.assets[one] for one in observation.plant.obligations[name].providers]
        if market.activation and any(one.is_energy_store for one in providers):
            return None  # calls would drain or fill a store, and no rule restores it
        situation = on_sure_weather(observation, _situation(observation))
        odds, span = PriceOdds.of(observation, market, observation.stop), situation.span
        assert observation.standing
        most_mw = market.allowed(
            Bid(np.zeros((span.steps, 1)), np.full((span.steps, 1), 1e9)), observation.standing
        ).quantities[:, 0]

        def awarded(mw: Array) -> OptimizationInputs:
            return replace(
                situation, awards={**situation.awards, name: {"awarded_mw": mw, "paid_price": odds.worth}}
            )

        is_sold = bool(len(situation.sold_mwh))
        plan = (
            {
                part: _columns(rows[observation.start - observation.first :])
                for part, rows in observation.plan.items()
            }
            if is_sold
            else {}
        )
        # What it would take from the earlier awards is not on offer.
        held = _Trial(awarded(most_mw), plan, situation.states).held_mw
        taken_mw = sum(mw - held[other] for other, mw in _awards_mw(situation).items() if other != name)
        held_mw = (held[name] - taken_mw).clip(0)
        offer_mw = by_product(held_mw, market.continues(span), np.minimum)
        offer_mw = np.floor(offer_mw / (market.lot_mw or 1e-6) + 1e-6) * (market.lot_mw or 1e-6)
        without = _Trial(situation, plan, situation.states) if is_sold else self._best(situation)
        with_it = (
            _Trial(awarded(offer_mw), plan, situation.states) if is_sold else self._best(awarded(offer_mw))
        )
        if not with_it.beats(without):
            return None
        firsts = [block.start for block in observation.products]
        return Offers(odds.ask(np.zeros(span.steps))[firsts], offer_mw[firsts])


def _situation(observation: Observation) -> OptimizationInputs:
    return situation_of(
        observation, observation.stop, TerminalValuation(Paths(observation, observation.stop))
    )


def _columns(rows: Sequence[Values]) -> Columns:
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def _awards_mw(situation: OptimizationInputs) -> Columns:
    return {name: award["awarded_mw"] for name, award in situation.awards.items()}


class _Trial:
    """A plan rehearsed on the forecasts, and settled as the accounts would."""

    def __init__(self, situation: OptimizationInputs, plan: Plan, states: States) -> None:
        self._situation, self.plan = situation, plan
        self.delivered: list[Delivered] = dry_run(
            situation.plant, states, plan, situation.expected, _awards_mw(situation)
        )
        prices, hours = situation.prices(situation.expected), situation.span.calendar.step_hours
        free_mwh, metered_mwh = np.array(
            [(step.imbalance_mwh, step.metered_mwh) for step in self.delivered]
        ).T
        sold_mwh = situation.within_range(free_mwh)
        traded = (
            sold_mwh * prices.market
            + prices.imbalance_cash(free_mwh - sold_mwh)
            - prices.charges(metered_mwh)
        )
        own = sum(sum(one.cash.values()) for step in self.delivered for one in step.outcomes.values())
        self.profit = float(traded.sum()) + own
        self.held_mw = held_mw = {
            name: np.array([step.held.mw.get(name, 0.0) for step in self.delivered])
            for name in situation.awards
        }
        day = DeliveryDay(
            situation.span, situation.expected.lookup, {}, free_mwh - sold_mwh, metered_mwh, held_mw
        )
        for name, award in situation.awards.items():
            self.profit += sum(
                float(cash.sum())
                for cash in situation.plant.markets[name].settle(name, award, day)[1].values()
            )
        # It covers no firm contract on purpose, so that breach does not count.
        breaches = breaches_mwh(situation.plant, self.delivered, hours)
        self.breach_mwh = sum(mwh for (event, _), mwh in breaches.items() if event != "firm_uncovered")

    def again(self) -> "_Trial":
        return _Trial(self._situation, self.plan, self.delivered[-1].states)

    def beats(self, other: "_Trial") -> bool:
        return self.profit >= other.profit - 1e-9 and self.breach_mwh <= other.breach_mwh + TOLERANCE
