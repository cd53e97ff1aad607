"""Turns an observation into the numbers that a plan is made from."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import hypot

import numpy as np

from controllers.planning.premiums import Premiums
from sim.assets import Asset
from sim.basics.arrays import Array, Columns, Mask
from sim.basics.quantity import POWER
from sim.markets.base import PositionLimits
from sim.markets.prices import Prices
from sim.observation import Observation
from sim.plant import DAY_AHEAD, Plant, PlantInputs, States
from sim.time.forecasting import Ensemble
from sim.time.window import Span, TerminalValuation, Window

_EDGE = 0.01  # by which imbalance is worse than a trade, at the least


@dataclass(frozen=True)
class OptimizationInputs:
    plant: Plant
    states: States
    expected: PlantInputs
    terminal: TerminalValuation
    peaks: Mapping[str, float]
    sold_mwh: Array = field(default_factory=lambda: np.empty(0))  # the first steps' position, if it is fixed
    premiums: Premiums = field(default_factory=Premiums)
    scenarios: Sequence[PlantInputs] = ()  # scenarios, if there are any
    probabilities: Array = field(default_factory=lambda: np.ones(1))
    output_mw: float | None = None  # in the step before
    spill: bool = True
    held: frozenset[str] = frozenset()  # assets that follow their rule of thumb, since they have no plan
    nominated: Mapping[str, Array] = field(default_factory=dict)
    awards: Mapping[str, Columns] = field(default_factory=dict)  # by reserve market, over the window
    open: Mapping[str, Mask] = field(default_factory=dict)  # where markets other than day-ahead can trade
    caution: Mapping[str, float] = field(default_factory=dict)  # by market, as a Standing has it
    range_mw: tuple[Array, Array] | None = None  # of the position, if not as the expected data has it
    hindsight: bool = False  # the data is the truth, imbalance prices included

    @property
    def span(self) -> Span:
        return self.expected.span

    @cached_property
    def markets(self) -> tuple[str, ...]:
        """Those that a model needs. What is traded in the others is in `sold_mwh`."""
        return tuple(
            name for name in self.plant.markets if name in (DAY_AHEAD, *self.open, *self.plant.obligations)
        )

    @cached_property
    def _range_mw(self) -> tuple[Array, Array]:
        return self.range_mw or self.plant.bid_range_mw(self.expected, self.peaks)

    def standings(self) -> dict[str, PositionLimits]:
        steps, sold = np.arange(self.span.steps), len(self.sold_mwh)
        position_mwh = np.concatenate([self.sold_mwh, np.zeros(len(steps))])[: len(steps)]
        is_open, whole = {**self.open, DAY_AHEAD: steps >= sold}, steps < self.terminal.decided_steps
        return {
            name: PositionLimits(
                self.span,
                self.awards.get(name, {}),
                is_open.get(name, steps < 0),
                position_mwh,
                *self._range_mw,
                self.caution.get(name, 0.0),
                whole,
                self.hindsight,
            )
            for name in self.markets
        }

    def prices(self, inputs: PlantInputs) -> Prices:
        """With imbalance as it is expected, and never so that it would pay to trade against it."""
        premiums, market = self.premiums, self.plant.market
        prices = market.prices(inputs.lookup, None if self.hindsight else (premiums.long, premiums.short))
        long, short = prices.long, prices.short
        if self.hindsight:
            long, short = np.minimum(long, prices.market - _EDGE), np.maximum(short, prices.market + _EDGE)
        trading = {name: is_open for name, is_open in self.open.items() if name in self.plant.intraday}
        centre = prices.market
        for name, is_open in trading.items():
            later = self.plant.intraday[name]
            centre = np.where(is_open, np.nan_to_num(inputs.lookup(later.price)), prices.market)
            if premiums.deterrent:
                long, short = centre - premiums.long, centre + premiums.short
            # In hindsight it must not even save the fee, or a single price would be the better market.
            hurdle = -later.fee if self.hindsight else later.fee + self.caution.get(name, 0.0)
            long = np.where(is_open, np.minimum(long, centre + hurdle - _EDGE), long)
            short = np.where(is_open, np.maximum(short, centre - hurdle + _EDGE), short)
        if premiums.deterrent:  # it must not make a plan curtail a surplus that would in fact be paid
            long = np.maximum(
                long, np.minimum(centre - prices.export_charge - 0.01, 0.01) + prices.export_charge
            )
        return replace(prices, long=long, short=short)

    def expecting(self, values: Mapping[str, Array]) -> PlantInputs:
        """The expected data, with other values for some series."""
        lookup = self.expected.lookup
        return self.plant.inputs(
            lambda name: values[name] if name in values else lookup(name), self.span, self.nominated
        )

    def repriced(self, values: Mapping[str, Array]) -> PlantInputs:
        """The same, and quicker, for prices that only markets use."""
        lookup = self.expected.lookup
        return replace(self.expected, lookup=lambda name: values[name] if name in values else lookup(name))

    def window(
        self,
        name: str,
        inputs: PlantInputs,
        prices: Prices,
        imbalance: bool = False,
        importing: Mask | None = None,
    ) -> Window:
        """A MWh that lessens an import saves its charges."""
        sale, purchase = prices.sale, prices.purchase
        if importing is not None:
            sale = np.where(importing, purchase, sale)
        surplus = sale + (prices.long - prices.market) if imbalance else sale
        deficit = sale if self.premiums.deterrent else sale + (prices.short - prices.market)
        for contract in self.plant.offtakes.get(name, ()):
            # What an offtaker takes earns its terms instead of the market's price, but is still metered.
            bonus = (
                inputs.parts[contract]["earned"]
                - self.plant.offtakes[name][contract].delivered_share * prices.market
            )
            sale, surplus, deficit = sale + bonus, surplus + bonus, deficit + bonus
        return Window(
            self.span, inputs.parts[name], sale, surplus, self.terminal, purchase, deficit, self.spill
        )

    def within_range(self, bid_mwh: Array) -> Array:
        """Holds a day-ahead bid, whose last axis is the first steps, to what the plant can do."""
        calendar, steps = self.span.calendar, bid_mwh.shape[-1]
        low_mwh, high_mwh = (mw[:steps] * calendar.step_hours for mw in self._range_mw)
        if bid_mwh.ndim > 1:
            return np.asarray(bid_mwh.clip(low_mwh, high_mwh))
        return self.plant.market.conformed(
            bid_mwh, Span(calendar, self.span.start, self.span.start + steps), low_mwh, high_mwh
        )

    def with_scenarios(self, ensemble: Ensemble) -> "OptimizationInputs":
        """Series that the ensemble lacks keep their point forecast."""
        scenarios = range(len(ensemble.probabilities))
        outcomes = [
            self.expecting({name: values[s] for name, values in ensemble.values.items()}) for s in scenarios
        ]
        return replace(self, scenarios=outcomes, probabilities=ensemble.probabilities)


def situation_of(observation: Observation, stop: int, beyond: TerminalValuation) -> OptimizationInputs:
    """From the first step to decide on to `stop`, on point forecasts, with only the day-ahead market open."""
    plant, skipped = observation.plant, observation.start - observation.first
    expected = observation.expected_inputs(observation.start, stop)
    awards = {
        name: {
            key: np.concatenate([values[skipped:], np.zeros(expected.span.steps)])[: expected.span.steps]
            for key, values in award.items()
        }
        for name, award in observation.awards.items()
        if name in plant.obligations
    }
    return OptimizationInputs(
        plant,
        observation.projected_state,
        expected,
        beyond,
        observation.peaks,
        observation.position_mwh[skipped:],
        output_mw=observation.projected_output_mw,
        nominated=observation.nominated,
        awards=awards,
    )


def volume_error_mw(observation: Observation) -> float:
    """The recent error of all weather-driven power, taking the series as independent."""
    scales: dict[str, float] = defaultdict(float)
    for use in observation.plant.uses:
        if isinstance(use.owner, Asset) and use.owner.follows_weather and use.measure.unit == POWER.unit:
            scales[use.series] += abs(use.scale)
    return hypot(*(scale * observation.recent_error(name) for name, scale in scales.items()))
