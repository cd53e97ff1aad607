"""Policies that need no solver."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from controllers.planning.situation import Situation, situation_of
from sim.decision import Decision
from sim.delivery import Delivered, Plan, breaches_mwh, rehearse
from sim.observation import Observation
from sim.parts.component import TOLERANCE
from sim.plant import States

_MOST_TRIALS = 8  # a large plant's assets are tried in this many groups


class Passive:
    """Runs nothing that needs a decision, and trades what the forecasts leave over."""

    def setpoints(self, situation: Situation) -> Plan:
        return {}

    def decide(self, observation: Observation) -> Decision:
        situation = situation_of(observation, observation.stop)
        plant, wished = situation.plant, self.setpoints(situation)
        delivered = rehearse(plant, situation.states, wished, situation.expected, None)
        # The plan is what the assets could follow, where a setpoint shows in their outcome.
        plan = {name: dict(setpoints) for name, setpoints in wished.items()}
        for name, setpoints in plan.items():
            followed = [
                step.outcomes[name].columns | {"power_mw": step.outcomes[name].power_mw} for step in delivered
            ]
            for key in plant.parts[name].setpoint_names():
                if setpoints and key in followed[0]:
                    setpoints[key] = np.array([step[key] for step in followed], float)
        return Decision(situation.within_range(np.array([step.imbalance_mwh for step in delivered])), plan)

    def checkpoint(self) -> None:
        """It remembers nothing."""

    def restore(self, stored: Any) -> None:
        """It remembers nothing."""


@dataclass
class Rule(Passive):
    """Each asset and contract follows its own rule of thumb, where a rehearsal shows that it pays."""

    spill: bool = True

    def setpoints(self, situation: Situation) -> Plan:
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
        return best.plan


class _Trial:
    """A plan rehearsed on the forecasts, and settled as the accounts would."""

    def __init__(self, situation: Situation, plan: Plan, states: States) -> None:
        self._situation, self.plan = situation, plan
        self.delivered: list[Delivered] = rehearse(situation.plant, states, plan, situation.expected, None)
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
        # It covers no firm contract on purpose, so that breach does not count.
        breaches = breaches_mwh(situation.plant, self.delivered, hours)
        self.breach_mwh = sum(mwh for (event, _), mwh in breaches.items() if event != "firm_uncovered")

    def again(self) -> "_Trial":
        return _Trial(self._situation, self.plan, self.delivered[-1].states)

    def beats(self, other: "_Trial") -> bool:
        return self.profit >= other.profit - 1e-9 and self.breach_mwh <= other.breach_mwh + TOLERANCE
