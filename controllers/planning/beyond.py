"""What a plan expects after its window."""

import numpy as np

from sim.basics.arrays import Array
from sim.basics.quantity import Quantity, resolve
from sim.plant import Plant, PlantInputs
from sim.time.series import View
from sim.time.window import Beyond

_RECENT_DAYS = 7  # of prices, to judge those after the window
_SAMPLE = (np.arange(48) + 0.5) / 48
_FADING = 0.97 ** np.arange(1, 25)  # what is left, hour by hour, of a departure from the usual price


def beyond_of(view: View, plant: Plant, expected: PlantInputs, priced: bool) -> Beyond:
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
