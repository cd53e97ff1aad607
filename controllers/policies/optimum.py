"""The bound that policies are measured against. It sees the future, and says so."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from controllers.planning.day_model import NoPlanError
from controllers.planning.inputs import OptimizationInputs
from controllers.planning.planner import Planner
from sim.basics.arrays import Array, Mask
from sim.basics.journal import Journal
from sim.decision import Decision
from sim.markets import Offers
from sim.markets.base import by_product
from sim.observation import Observation
from sim.plant import DAY_AHEAD, PlantInputs
from sim.reserve_allocation import WAIVED
from sim.time.calendar import Calendar
from sim.time.series import Series
from sim.time.window import Span, TerminalValuation


class Optimum:
    """Solves the whole period at once on true values, in all markets, then bids that plan gate by gate."""

    def __init__(self, planner: Planner, calendar: Calendar, truth: Mapping[str, Series]) -> None:
        self._planner, self._plant, self._truth = planner, planner.plant, truth
        self._span = Span(calendar, calendar.first_step, calendar.steps)
        self._sold: dict[str, Array] = {}  # by market: MWh, or MW of reserve
        self.bound: float | None = None  # no plan earns more, if the solver proves a bound

    def _inputs(self, span: Span) -> PlantInputs:
        return self._plant.inputs(lambda name: self._truth[name].values[span.start : span.stop], span, {})

    def _price(self, market: str) -> Array:
        own = self._plant.markets[market]
        return by_product(self._truth[own.price].values[self._span.start :], own.continues(self._span))

    def _open(self, market: str) -> Mask:
        calendar, traded = self._span.calendar, np.zeros(self._span.stop, bool)
        for day in calendar.days:
            for gate in self._plant.gates(market, calendar, day):
                traded[gate.start : gate.stop] = True
        return np.asarray(traded[self._span.start :] & ~np.isnan(self._price(market)))

    def _solve(self, log: Journal) -> None:
        planner, plant, span = self._planner, self._plant, self._span
        nothing_after = TerminalValuation(None, span.steps)
        peaks, later = dict.fromkeys(plant.series, 0.0), [name for name in plant.markets if name != DAY_AHEAD]
        situation = OptimizationInputs(
            plant,
            plant.initial_states(),
            self._inputs(span),
            nothing_after,
            peaks,
            spill=planner.settings.spill,
            open={name: self._open(name) for name in later},
            hindsight=True,
        )
        if later:  # positions then reach the ends of their range, which each day's own data sets
            days = (self._inputs(Span(span.calendar, *span.calendar.span(day))) for day in span.calendar.days)
            low_mw, high_mw = np.hstack([plant.bid_range_mw(inputs, peaks) for inputs in days])
            situation = replace(situation, range_mw=(low_mw, high_mw))
        model = planner.solve(log, "optimum", situation, [planner.layout(situation)])
        if reason := model.unmet_smoothness(span.steps):
            raise NoPlanError(reason)
        self.bound = model.solution.bound if np.isfinite(model.solution.bound) else None
        self._sold = {
            name: model.award_mw(name) if name in plant.obligations else model.position_mwh(name)
            for name in later
        }
        self._sold[DAY_AHEAD] = situation.within_range(model.position_mwh())
        self._asks = {name: np.nan_to_num(self._price(name)) for name in plant.obligations}
        self._plan = {name: model.setpoints(name) for name in plant.parts}
        for (
            name,
            obligation,
        ) in plant.obligations.items():  # or delivery would hold it, at another award's cost
            self._plan[obligation.providers[0]][WAIVED.format(name)] = model.lacking_mw(name)
        del model
        planner.drop_models()

    def _steps(self, observation: Observation) -> slice:
        if not self._sold:
            self._solve(observation.log)
        return slice(observation.start - self._span.start, observation.stop - self._span.start)

    def decide(self, observation: Observation) -> Decision:
        day = self._steps(observation)
        plan = {name: {key: values[day] for key, values in part.items()} for name, part in self._plan.items()}
        return Decision(self._sold[DAY_AHEAD][day], plan)

    def bid_at_gate(self, observation: Observation) -> Decision | Offers:
        market, steps = str(observation.market), self._steps(observation)
        if market not in self._asks:
            return Decision(self._sold[market][steps])
        firsts = [block.start for block in observation.products]
        return Offers(self._asks[market][steps][firsts], self._sold[market][steps][firsts])
