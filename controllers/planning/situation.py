"""Turns an observation into the numbers that a plan is made from."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import hypot

import numpy as np

from sim.assets import Asset
from sim.basics.arrays import Array, Mask
from sim.basics.quantity import POWER, Quantity, resolve
from sim.markets import DayAhead
from sim.markets.prices import Prices
from sim.observation import Observation
from sim.plant import Plant, PlantInputs, States
from sim.time.forecasting import Ensemble
from sim.time.series import View
from sim.time.window import Beyond, Span, Window

_RECENT_DAYS = 7  # of prices, to judge those after the window
_SAMPLE = (np.arange(48) + 0.5) / 48
_FADING = 0.97 ** np.arange(1, 25)  # what is left, hour by hour, of a departure from the usual price
_PREMIUM_DAYS = 56
_LEAST_PREMIUM, _DETERRENT = 0.01, 0.5  # shares of the mean price


@dataclass(frozen=True)
class Premiums:
    """How much less a surplus should earn than the market price, and how much more a deficit cost."""

    long: float = 0.0
    short: float = 0.0
    deterrent: bool = False  # they are not expected, and only keep plans from betting on imbalance


@dataclass(frozen=True)
class Situation:
    plant: Plant
    states: States
    expected: PlantInputs
    beyond: Beyond
    peaks: Mapping[str, float]
    sold_mwh: Array = field(default_factory=lambda: np.empty(0))  # the first steps' position, if it is fixed
    premiums: Premiums = Premiums()
    outcomes: Sequence[PlantInputs] = ()  # scenarios, if there are any
    probabilities: Array = field(default_factory=lambda: np.ones(1))
    output_mw: float | None = None  # in the step before
    spill: bool = True
    held: frozenset[str] = frozenset()  # assets that follow their rule of thumb, since they have no plan

    @property
    def span(self) -> Span:
        return self.expected.span

    def prices(self, inputs: PlantInputs) -> Prices:
        prices = self.plant.market.prices(inputs.lookup, (self.premiums.long, self.premiums.short))
        if self.premiums.deterrent:  # it must not make a plan curtail a surplus that would in fact be paid
            return replace(
                prices,
                long=np.maximum(prices.long, np.minimum(prices.sale - 0.01, 0.01) + prices.export_charge),
            )
        return prices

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
        return Window(
            self.span, inputs.parts[name], sale, surplus, self.beyond, purchase, deficit, self.spill
        )

    def within_range(self, bid_mwh: Array) -> Array:
        """Holds a bid, whose last axis is the first steps, to what the plant can do."""
        low_mw, high_mw = self.plant.bid_range_mw(self.expected, self.peaks)
        steps, hours = bid_mwh.shape[-1], self.span.calendar.step_hours
        return np.asarray(bid_mwh.clip(low_mw[:steps] * hours, high_mw[:steps] * hours))

    def with_scenarios(self, ensemble: Ensemble, nominated: Mapping[str, Array]) -> "Situation":
        """Series that the ensemble lacks keep their point forecast."""
        points = {name: self.expected.lookup(name) for name in self.plant.series}
        outcomes = [
            self.plant.inputs(
                (points | {n: v[s] for n, v in ensemble.values.items()}).__getitem__, self.span, nominated
            )
            for s in range(len(ensemble.probabilities))
        ]
        return replace(self, outcomes=outcomes, probabilities=ensemble.probabilities)


def situation_of(observation: Observation, stop: int, end_value: bool = True) -> Situation:
    """From the first step to decide on to `stop`, on point forecasts."""
    plant, view = observation.plant, observation.view
    expected = observation.expected_inputs(observation.start, stop)
    sold_mwh = observation.position_mwh[observation.start - max(view.now, view.calendar.first_step) :]
    beyond = _beyond(view, plant, expected, end_value)
    states, output_mw = observation.projected_state, observation.projected_output_mw
    return Situation(plant, states, expected, beyond, observation.peaks, sold_mwh, output_mw=output_mw)


def _beyond(view: View, plant: Plant, expected: PlantInputs, priced: bool) -> Beyond:
    market = plant.market
    span, forecast = expected.span, expected.lookup(market.price)
    recent_steps = view.calendar.steps_in(24 * _RECENT_DAYS)
    recent = view.values(market.price)[max(span.start - recent_steps, 0) : span.start]
    # The window itself weighs as much as the week before it.
    prices = np.concatenate([recent[np.isfinite(recent)], *[forecast] * max(recent_steps // span.steps, 1)])
    prices.sort()
    sample = prices[(_SAMPLE * len(prices)).astype(int)]
    next_day = _next_day(np.concatenate([recent, forecast]), view.calendar.steps_per_hour)
    if market.sale:
        sample, next_day = market.sale.price(sample), market.sale.price(next_day)

    def values(quantity: Quantity, steps: int) -> Array:
        def lookup(name: str) -> Array:
            later = np.full(steps, expected.lookup(name).mean())
            known = view.values(name)[span.stop : span.stop + steps]
            np.copyto(later[: len(known)], known, where=np.isfinite(known))
            return later

        return resolve(quantity, lookup, steps)

    outlet_mw = np.inf
    if (export_mw := expected.grid.get("export_mw")) is not None:
        weather_mw = sum(asset.weather_mw(expected.parts[name], {}) for name, asset in plant.assets.items())
        outlet_mw = float((export_mw - weather_mw).clip(0).mean())
    return Beyond(sample, next_day, values, priced, outlet_mw=outlet_mw)


def _next_day(prices: Array, steps_per_hour: int) -> Array:
    """The 24 hours after some prices: with their last week's shape, starting from their last level."""
    day_steps = 24 * steps_per_hour
    week = np.full(_RECENT_DAYS * day_steps, np.nan)
    week[-len(prices) :] = prices[-len(week) :]
    days = week.reshape(_RECENT_DAYS, 24, steps_per_hour).mean(axis=2)
    weights = np.isfinite(days) * np.append(np.ones(_RECENT_DAYS - 1), _RECENT_DAYS - 1)[:, None]
    totals = weights.sum(axis=0)
    usual = np.where(totals, np.nansum(days * weights, axis=0) / np.maximum(totals, 1), prices[-1])
    return np.asarray(usual + np.nanmean(days[-1, -3:] - usual[-3:]) * _FADING)


def volume_error_mw(observation: Observation) -> float:
    """The recent error of all weather-driven power, taking the series as independent."""
    scales: dict[str, float] = defaultdict(float)
    for use in observation.plant.uses:
        if isinstance(use.owner, Asset) and use.owner.follows_weather and use.measure.unit == POWER.unit:
            scales[use.series] += abs(use.scale)
    return hypot(*(scale * observation.recent_error(name) for name, scale in scales.items()))


def expected_premiums(view: View, market: DayAhead) -> Premiums:
    """The mean premiums of the weeks before the latest gate. Imbalance prices are never known ahead."""
    gate = view.at_gate(view.day)
    start = max(gate.now - view.calendar.steps_in(24 * _PREMIUM_DAYS), 0)
    past = market.prices(lambda name: gate.values(name)[start : gate.now])

    def mean(values: Array) -> float:
        return float(values[known].mean()) if (known := np.isfinite(values)).any() else 0.0

    if market.imbalance.spread:
        return Premiums(0.01, 0.01)  # on top of the spread, which vanishes at a price of zero
    level = mean(np.abs(gate.values(market.price)[start:]))
    long, short = mean(past.market - past.long), mean(past.short - past.market)
    if min(long, short) > _LEAST_PREMIUM * level:
        return Premiums(long, short)
    # Imbalance has been as good as a trade on one side, as under a single price. Expecting that would
    # turn the plant into a speculator, so both sides are charged the price's typical distance instead.
    distance = mean(np.abs(past.market - past.long) + np.abs(past.short - past.market)) / 2
    premium = max(distance, _DETERRENT * level) + 0.01
    return Premiums(premium, premium, deterrent=True)
