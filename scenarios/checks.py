"""Whether a scenario's data suits its assets and its markets."""

from collections.abc import Mapping

import numpy as np

from scenarios.schema import ScenarioSettings
from scenarios.series import Source
from sim.basics.arrays import Array
from sim.basics.errors import InputError
from sim.basics.quantity import resolve
from sim.time.calendar import Calendar
from sim.time.series import Series
from sim.time.window import Span


def check_assets(settings: ScenarioSettings, series: Mapping[str, Series], span: Span) -> None:
    def values(name: str) -> Array:
        return series[name].values[span.start : span.stop]

    for name, asset in settings.assets.items():
        if asset.has_outages:
            share = resolve(asset.availability or 0.0, values, span.steps)
            if (odd := np.abs(share - 0.5) > 0.55).any():
                stamp = span.calendar.stamp(span.start + int(odd.argmax()))
                raise InputError(
                    f"assets.{name}.availability is {share[odd.argmax()]:g} at {stamp}, but it is a share "
                    "from 0 to 1. Set the series' scale."
                )
        if fault := asset.fault_in(asset.inputs(values, span)):
            raise InputError(f"assets.{name}: at {span.calendar.stamp(span.start + fault[0])}, {fault[1]}.")


def check_markets(
    settings: ScenarioSettings,
    calendar: Calendar,
    series: Mapping[str, Series],
    sources: Mapping[str, Source],
) -> list[str]:
    """Refuses data that a market cannot use, and returns notes on the rest."""
    span, notes = Span(calendar, calendar.first_step, calendar.steps), []
    for name, market in settings.plant.markets.items():
        key = market.key(name)
        price = series[market.price].values[span.start :]
        traded = market.covers(span)
        if np.isnan(price[traded]).all():
            raise InputError(
                f"{key}.price: '{market.price}' has no value in the period. Check its file and column."
            )
        if days := len(np.unique(calendar.step_days[span.start :][np.isnan(price) & traded])):
            notes.append(
                f"{key}: '{market.price}' has gaps on {days:,} day(s). There is no result there, and "
                "nothing trades."
            )
        if market.trades_energy and (source := sources.get(market.price)):
            rows = (
                source.starts_s.searchsorted(
                    calendar.origin_s + np.arange(span.start, span.stop) * calendar.step_s, "right"
                )
                - 1
            )
            # A product that begins within a row of the data is priced like its neighbour.
            if (finer := (np.diff(rows, prepend=-2) == 0) & ~market.continues(span) & ~np.isnan(price)).any():
                minutes = int(source.lengths_s[rows[finer.argmax()]]) // 60
                notes.append(
                    f"{key}: '{market.price}' has a value every {minutes} minutes, but shorter products are "
                    f"traded at it, which no exchange offers. Set {key}.product_minutes = {minutes}."
                )
    for name, market in settings.plant.markets.items():
        fault = market.data_fault(lambda one: series[one].values[span.start :], span)
        if fault:
            raise InputError(f"{market.key(name)}.{fault}")
    return notes
