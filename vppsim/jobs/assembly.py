"""Builds the forecaster, the controller and the world that a scenario describes."""

import inspect
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from typing import Any

from controllers.settings import ControllerSettings
from forecasts.provider import ForecastProvider, Target
from forecasts.settings import ForecastSettings
from scenarios.files import OBJECT
from scenarios.objects import Place
from sim.basics.errors import InputError, UnknownKeyError, suggest
from sim.decision import Controller
from sim.time.forecasting import Forecasts
from sim.time.known import DAY_S
from sim.world import World
from vppsim.scenario import Scenario

_DEFAULT_REDISPATCH_MINUTES = 60


def forecast_settings(scenario: Scenario) -> dict[str, ForecastSettings]:
    """By series. `naive` and `perfect` controllers replace the file's methods, and `perfect` its errors."""
    settings = scenario.settings
    given = settings.forecasts
    match settings.controller.kind:
        case "perfect":
            return dict.fromkeys(given, ForecastSettings(method="perfect"))
        case "naive":
            return {name: ForecastSettings(method="naive", error=one.error) for name, one in given.items()}
    return given


def sees_future(scenario: Scenario) -> list[str]:
    """The series whose true values reach decisions before they could be known."""
    series, calendar = scenario.inputs.series, scenario.inputs.calendar
    peeked = {name for name, one in forecast_settings(scenario).items() if one.sees_future}
    peeked = {name for name in peeked if series[name].known != "always"}
    for market in scenario.settings.plant.markets.values():
        closes_s = market.auction.offset_s if market.auction else DAY_S - 1
        if calendar.lateness_s(series[market.price].known) <= closes_s:
            peeked.add(market.price)
    return sorted(peeked)


def make_forecast_provider(scenario: Scenario, horizon_hours: float | None = None) -> ForecastProvider:
    settings, inputs, forecasts = scenario.settings, scenario.inputs, forecast_settings(scenario)
    reserve_prices = {one.price for one in settings.reserves.values()}
    return ForecastProvider(
        forecasts,
        {
            name: Target(*bounds, name in reserve_prices)
            for name, bounds in settings.plant.series_ranges().items()
        },
        seed=settings.seed,
        horizon_hours=settings.controller.lookahead_hours if horizon_hours is None else horizon_hours,
        truth={name: inputs.series[name].values for name, one in forecasts.items() if one.sees_future},
        uncertainty=settings.uncertainty,
        tables=inputs.tables,
        first_gate=min(
            [settings.market.gate_closure, *(one.gate_closure for one in settings.reserves.values())]
        ),
        custom={
            name: _own(scenario, ("forecast", name), one.method, one.options)
            for name, one in forecasts.items()
            if one.is_custom
        },
    )


def days_back(scenario: Scenario) -> int:
    """Days before the start from whose forecasts a run learns. Any that this misses, it makes itself."""
    settings = scenario.settings
    control, sets = settings.controller, settings.uncertainty.sets
    if control.kind in ("passive", "rule"):
        return 0
    has_band = any(one.tolerance for one in settings.plant.banded.values())
    if control.kind == "stochastic" or control.bids != "fixed" or control.hedge or has_band:
        return 3 + max((one.past_days for one in sets if one.source in ("errors", "arima")), default=120)
    return 60 if control.redispatch_minutes else 0


def make_controller(scenario: Scenario) -> Controller:
    from controllers.policies.rule import Passive, Rule

    settings = scenario.settings
    kind = settings.controller.kind
    if ".py:" in kind:
        own: Controller = _own(scenario, ("controller",), kind, settings.controller.options)
        return own
    if kind in ("passive", "rule"):
        return Passive() if kind == "passive" else Rule(settings.controller.spill)

    from controllers.policies.optimizing import compose
    from controllers.solver import make_solver

    make_solver(settings.solver)  # a missing solver is bad input, so it must show before the run
    return compose(settings.plant, settings.controller, settings.solver, not settings.uncertainty.files())


def _own(scenario: Scenario, place: Place, reference: str, options: Mapping[str, Any]) -> Any:
    """A new one for each run, so that runs share no state."""
    own = scenario.objects[place] if place in scenario.objects else scenario.files.load_class(reference)
    method, table = "decide" if place == ("controller",) else "forecast", ".".join(place)
    reference = reference.removeprefix(f"{OBJECT}:")
    if not callable(getattr(own, method, None)):
        raise InputError(f"{reference} has no method {method}(). Add it.")
    if isinstance(own, type):
        _refuse_unknown_options(table, reference, own, options)
    elif options:
        raise InputError(
            f"{table}.options are for a class, but {reference} is an object already. Give its class."
        )
    try:
        return own(**options) if isinstance(own, type) else deepcopy(own)
    except Exception as error:
        raise InputError(f"{reference} could not be created. {type(error).__name__}: {error}") from error


def _refuse_unknown_options(table: str, reference: str, own: type, options: Mapping[str, Any]) -> None:
    with suppress(ValueError):  # some classes that are written in C have no signature
        parameters = inspect.signature(own).parameters.values()
        known = [one.name for one in parameters if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)]
        for key in () if any(one.kind == one.VAR_KEYWORD for one in parameters) else options:
            if key not in known:
                raise UnknownKeyError(
                    f"{table}.options: unknown key '{key}' for {reference}. {suggest(key, known)}"
                )


def try_own_classes(scenario: Scenario, tried: set[str]) -> None:
    """Creates the user's controller and forecasters, but for those that `tried` remembers."""
    control = scenario.settings.controller
    wanted: list[tuple[Place, str, Mapping[str, Any]]] = [(("controller",), control.kind, control.options)]
    wanted += [
        (("forecast", name), one.method, one.options) for name, one in forecast_settings(scenario).items()
    ]
    for one in wanted:
        if ".py:" in one[1] and repr(one) not in tried:
            _own(scenario, *one)
            tried.add(repr(one))


def redispatch_minutes(settings: ControllerSettings, controller: Controller) -> int | None:
    """Built-in policies re-dispatch when asked to. A user's own does if it has the method."""
    if not hasattr(controller, "redispatch"):
        return None
    if settings.redispatch_minutes is None and not type(controller).__module__.startswith("controllers."):
        return _DEFAULT_REDISPATCH_MINUTES
    return settings.redispatch_minutes


def make_world(
    scenario: Scenario, controller: Controller, outlook: Forecasts, lookahead_hours: float | None = None
) -> World:
    settings, inputs = scenario.settings, scenario.inputs
    hours = settings.controller.lookahead_hours if lookahead_hours is None else lookahead_hours
    return World(settings.plant, inputs.calendar, inputs.series, controller, outlook, hours)
