"""Which later markets a plan counts on, what it expects of them, and with how much caution."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.planning.inputs import OptimizationInputs
from sim.basics.arrays import Array, Mask
from sim.basics.quantity import POWER, series_of
from sim.markets import Intraday, Reserve
from sim.markets.base import by_product
from sim.observation import Observation
from sim.time.window import Span

LEVELS = (np.arange(20) + 0.5) / 20  # of a reserve's price
_NOISE_DAYS, _CALL_DAYS = 14, 28
_NOISE_SHARE = 0.1  # of a price's noise, by which a trade's expected gain must beat the fee
_SURE_LEVEL = 0.05  # the weather on which reserve is offered


@dataclass(frozen=True)
class PriceOdds:
    """A reserve's likely prices: a row for each of LEVELS, level across each block."""

    market: Reserve
    quantiles: Array

    @classmethod
    def of(cls, observation: Observation, market: Reserve, stop: int) -> "PriceOdds":
        continues = market.continues(Span(observation.calendar, observation.start, stop))
        return cls(market, by_product(observation.quantiles(market.price, LEVELS, stop).T, continues).T)

    def ask(self, cost: Array) -> Array:
        """The price to ask for a MW that would otherwise earn `cost`, for the best expected gain."""
        if self.market.pricing == "clearing":
            return cost
        best = ((self.quantiles - cost) * self._chances).argmax(axis=0)
        return np.asarray(np.maximum(self.quantiles[best, np.arange(len(best))], cost))

    @property
    def _chances(self) -> Array:
        return np.arange(len(LEVELS), 0, -1)[:, None] / len(LEVELS)

    @property
    def worth(self) -> Array:
        """What a MW on offer is expected to earn."""
        if self.market.pricing == "clearing":
            return np.asarray(self.quantiles.clip(0).mean(axis=0))
        return np.asarray((self.quantiles * self._chances).max(axis=0))


def cautions(observation: Observation) -> dict[str, float]:
    """By market, as of the latest gate. With exact forecasts there is no need for any."""
    plant = observation.plant
    found = {name: _trading_caution(observation, market) for name, market in plant.intraday.items()}
    return found | {name: _call_margin_hours(observation, market) for name, market in plant.reserves.items()}


def _trading_caution(observation: Observation, market: Intraday) -> float:
    gate = observation.view.at_gate(observation.view.day)
    start = max(gate.now - gate.calendar.steps_in(24 * _NOISE_DAYS), 0)
    spreads = np.abs(
        gate.between(market.price, start, gate.now)
        - gate.between(observation.plant.market.price, start, gate.now)
    )
    noise = float(np.nansum(spreads)) / max(int(np.isfinite(spreads).sum()), 1)
    return _NOISE_SHARE * min(noise, observation.recent_error(market.price))


def _call_margin_hours(observation: Observation, market: Reserve) -> float:
    """How far calls have run ahead of their mean on most days, before a plan could make up for them."""
    gate, series = observation.view.at_gate(observation.view.day), series_of(market.activation or 0.0)
    if series is None or not observation.recent_error(series):
        return 0.0
    leads = [one.lead_minutes for one in observation.plant.intraday.values() if one.lead_minutes is not None]
    length = gate.calendar.steps_in(min(leads) / 60 + 3 if leads else 24)
    steps = min(gate.now, gate.calendar.steps_in(24 * _CALL_DAYS)) // length * length
    share = market.activation_share(lambda name: gate.between(name, gate.now - steps, gate.now), steps)
    if np.isnan(share).all():
        return 0.0
    drifts = np.nan_to_num(share - np.nanmean(share)).reshape(-1, length).cumsum(axis=1)
    return float(np.quantile(np.abs(drifts).max(axis=1), 0.8)) * observation.step_hours


def with_markets(observation: Observation, situation: OptimizationInputs) -> OptimizationInputs:
    """Opens the gate's own market, and those that the plan can still turn to."""
    plant, span, here = situation.plant, situation.span, observation.market
    is_open: dict[str, Mask] = {}
    worth: dict[str, Array] = {}
    if here is not None and here not in plant.intraday:
        for name, reserve in plant.reserves.items():
            if (unsold := _reserve_open(observation, name, span)).any():
                is_open[name], worth[reserve.price] = (
                    unsold,
                    PriceOdds.of(observation, reserve, span.stop).worth,
                )

    steps = np.arange(span.start, span.stop)
    continuous = [
        name for name in plant.markets if name in plant.intraday and not plant.markets[name].auction
    ]
    if here in plant.intraday:
        # One market at a time: trading between two would be a bet on their prices.
        is_open[str(here)] = steps < (observation.sold_until if here in continuous else observation.stop)
    elif continuous and len(situation.sold_mwh):
        market = plant.intraday[continuous[-1]]
        closes_s = span.calendar.origin_s + steps * span.calendar.step_s - 60 * (market.lead_minutes or 0)
        first_s = by_product(closes_s.astype(float), market.continues(span), np.minimum)
        is_open[continuous[-1]] = (first_s > observation.view.moment_s) & (steps < observation.sold_until)
    return replace(
        situation, open=is_open, expected=situation.repriced(worth) if worth else situation.expected
    )


def _reserve_open(observation: Observation, name: str, span: Span) -> Mask:
    """Of two reserves with one gate, the first in the file is offered first."""
    calendar, reserves, now_s = span.calendar, list(observation.plant.reserves), observation.view.moment_s
    closes_s = np.array(calendar.moments_s(observation.plant.reserves[name].auction))[
        calendar.step_days[span.start : span.stop]
    ]
    is_next = observation.market in reserves and reserves.index(name) >= reserves.index(
        str(observation.market)
    )
    return np.asarray(closes_s >= now_s if is_next else closes_s > now_s)


def on_sure_weather(observation: Observation, situation: OptimizationInputs) -> OptimizationInputs:
    """With the output of providers that follow the weather at a level that it will almost surely reach."""
    plant = situation.plant
    unsure = [asset for name in plant.providers if (asset := plant.assets[name]).follows_weather]
    names = {
        use.series
        for use in plant.uses
        if any(use.owner is one for one in unsure) and use.measure.unit == POWER.unit
    }
    sure = {name: observation.quantiles(name, _SURE_LEVEL, situation.span.stop)[0] for name in sorted(names)}
    return replace(situation, expected=situation.expecting(sure)) if sure else situation
