"""What the data says about a scenario's markets."""

from collections.abc import Mapping

import numpy as np

from scenarios.schema import ScenarioSettings
from scenarios.series import Source
from sim.basics.errors import InputError
from sim.basics.quantity import resolve
from sim.markets import Intraday
from sim.time.calendar import Calendar
from sim.time.series import Series
from sim.time.window import Span


def may_have_gaps(settings: ScenarioSettings) -> set[str]:
    """Forward curves, and prices in which a gap means no result, if nothing else needs them."""
    plant = settings.plant
    keys = {f"{market.table}.{name}.price" for name, market in plant.markets.items() if not market.opens_day}
    return {use.series for use in plant.uses} - {use.series for use in plant.uses if use.key not in keys} | {
        one.forward for one in settings.forecast.values() if one.forward and one.forward not in plant.series
    }


def check_markets(
    settings: ScenarioSettings,
    calendar: Calendar,
    series: Mapping[str, Series],
    sources: Mapping[str, Source],
) -> list[str]:
    """Refuses data that a market cannot use, and returns notes on the rest."""
    span, notes = Span(calendar, calendar.first_step, calendar.steps), []
    for name, market in settings.plant.markets.items():
        key = market.table if market.opens_day else f"{market.table}.{name}"
        price = series[market.price].values[span.start :]
        traded = market.covers(span) if isinstance(market, Intraday) else np.ones(span.steps, bool)
        if np.isnan(price[traded]).all():
            raise InputError(
                f"{key}.price: '{market.price}' has no value in the period. Check its file and column."
            )
        if days := len(np.unique(calendar.step_days[span.start :][np.isnan(price) & traded])):
            notes.append(
                f"{key}: '{market.price}' has gaps on {days:,} day(s). There is no result there, and "
                "nothing trades."
            )
        if name not in settings.reserves and (source := sources.get(market.price)):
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
                    "traded at it, "
                    f"which no exchange offers. Set {key}.product_minutes = {minutes}."
                )
    for name, reserve in settings.reserves.items():
        share = resolve(reserve.activation or 0.0, lambda one: series[one].values[span.start :], span.steps)
        if (outside := np.abs(share - share.clip(*reserve.share_range)) > 0.25).any():
            raise InputError(
                f"reserves.{name}.activation is {share[outside.argmax()]:g} at "
                f"{calendar.stamp(span.start + int(outside.argmax()))}, "
                f"but it is a share from {reserve.share_range[0]:g} to 1. Set the series' scale."
            )
    return notes
