"""Planning without a solver: each part's rule of thumb, kept where a dry run shows that it pays."""

from dataclasses import replace

import numpy as np

from controllers.planning.inputs import OptimizationInputs, observed_inputs
from controllers.planning.long_term import LongTermPaths
from controllers.planning.premiums import Premiums, expected_premiums
from sim.basics.arrays import Array, Columns
from sim.delivery import Plan, breaches_mwh, dry_run
from sim.markets.base import DeliveryDay
from sim.markets.prices import Prices
from sim.observation import Observation
from sim.parts.component import TOLERANCE, Setpoints
from sim.plant import States
from sim.time.window import TerminalValuation

_MOST_TRIALS = 8  # a large plant's assets are tried in this many groups, since each trial runs them all


def awards_mw(inputs: OptimizationInputs) -> Columns:
    """Returns the reserve that is awarded in each step, by market."""
    return {name: award["awarded_mw"] for name, award in inputs.awards.items()}


class Trial:
    """A dry run of a plan on the forecasts, in which all that it leaves over is sold day-ahead.

    Attributes:
        delivered: What the plant did in each step.
        held_mw: The reserve that it held in each step, by market.
        profit: As the accounts would settle it.
        breach_mwh: By how much it broke the plant's limits.
    """

    def __init__(self, inputs: OptimizationInputs, plan: Plan, states: States | None = None) -> None:
        """It starts from `states`, or else from those of the inputs."""
        self._inputs = inputs
        self.plan = plan
        self.delivered = dry_run(
            inputs.plant, states or inputs.states, plan, inputs.expected, awards_mw(inputs)
        )
        self.net_mwh = np.array([step.imbalance_mwh for step in self.delivered])  # with nothing sold
        self.metered_mwh = np.array([step.metered_mwh for step in self.delivered])
        self.held_mw = {name: self._held_mw(name) for name in inputs.awards}
        self.profit = self._settle()
        breaches = breaches_mwh(inputs.plant, self.delivered, inputs.span.calendar.step_hours)
        # No rule covers a firm contract on purpose, so that breach does not count.
        self.breach_mwh = sum(mwh for (event, _), mwh in breaches.items() if event != "firm_uncovered")

    def _held_mw(self, market: str) -> Array:
        return np.array([step.held.mw.get(market, 0.0) for step in self.delivered])

    def _settle(self) -> float:
        inputs = self._inputs
        prices = inputs.prices(inputs.expected)
        sold_mwh = inputs.within_range(self.net_mwh)
        imbalance_mwh = self.net_mwh - sold_mwh
        traded = sold_mwh * prices.market + prices.imbalance_cash(imbalance_mwh)
        traded -= prices.charges(self.metered_mwh)
        outcomes = [outcome for step in self.delivered for outcome in step.outcomes.values()]
        profit = float(traded.sum()) + sum(sum(outcome.cash.values()) for outcome in outcomes)
        day = DeliveryDay(
            inputs.span, inputs.expected.lookup, {}, imbalance_mwh, self.metered_mwh, self.held_mw
        )
        for name, award in inputs.awards.items():
            _, cash_lines = inputs.plant.markets[name].settle(name, award, day)
            profit += sum(float(cash.sum()) for cash in cash_lines.values())
        return profit

    def repeated(self) -> "Trial":
        """Returns the trial of a second such day, which starts where this one ends."""
        return Trial(self._inputs, self.plan, self.delivered[-1].states)

    def beats(self, other: "Trial") -> bool:
        """Returns whether it earns no less than `other`, and breaks limits by no more."""
        return self.profit >= other.profit - 1e-9 and self.breach_mwh <= other.breach_mwh + TOLERANCE


class RulePlanner:
    """The counterpart of `Planner` for the policies that use no solver. `spill` allows curtailment."""

    def __init__(self, spill: bool = True) -> None:
        self._spill = spill
        self._premiums = Premiums()
        self._premiums_day = -1

    def premiums(self, observation: Observation) -> Premiums:
        """Returns the expected imbalance premiums, which are estimated once for each delivery day."""
        if self._premiums_day != observation.view.day:
            self._premiums_day = observation.view.day
            self._premiums = expected_premiums(observation.view, observation.plant.market)
        return self._premiums

    def inputs_for(self, observation: Observation) -> OptimizationInputs:
        """Returns the inputs for the steps to decide. A rule has no look-ahead, only terminal values."""
        terminal = TerminalValuation(LongTermPaths(observation, observation.stop))
        return observed_inputs(observation, observation.stop, terminal)

    def best_trial(self, inputs: OptimizationInputs) -> Trial:
        """Returns the trial of the best plan: the contracts' rules, and in turn each asset's that pays."""
        inputs = replace(inputs, spill=self._spill)
        plant = inputs.plant
        prices = inputs.prices(inputs.expected)
        best = Trial(inputs, {name: _rule(inputs, prices, name, np.zeros(1)) for name in plant.contracts})
        has_tomorrow = inputs.span.stop < inputs.span.calendar.steps
        names = list(plant.assets)
        for first in range(min(len(names), _MOST_TRIALS)):
            group = names[first::_MOST_TRIALS]
            rules = {name: _rule(inputs, prices, name, best.metered_mwh) for name in group}
            rules = {name: setpoints for name, setpoints in rules.items() if setpoints}
            if not rules:
                continue
            trial = Trial(inputs, best.plan | rules)
            if trial.breach_mwh > best.breach_mwh + TOLERANCE:
                continue
            # A store may charge tonight for tomorrow, so the rule also holds if a second such day gains.
            if trial.beats(best) or (has_tomorrow and trial.repeated().beats(best.repeated())):
                best = trial
        return best


def _rule(inputs: OptimizationInputs, prices: Prices, name: str, metered_mwh: Array) -> Setpoints:
    """Returns a part's rule of thumb, at the tariffs that apply when the meter reads `metered_mwh`."""
    window = inputs.window(name, inputs.expected, prices, importing=metered_mwh < -TOLERANCE)
    # Where the plant exports, one more MWh that is drawn only forgoes a sale.
    sale = prices.sale + inputs.plant.export_bonus(inputs.expected)
    window = replace(window, buy_price=np.where(metered_mwh > TOLERANCE, sale, prices.purchase))
    return inputs.plant.parts[name].rule(inputs.states[name], window)
