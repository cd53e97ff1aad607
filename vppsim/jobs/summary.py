"""`summary.json`: a run's totals, all worked out from its ledger and its event tally."""

import platform
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from forecasts.scores import point_scores, week_before
from sim.basics.journal import Journal
from vppsim.folder import FORMAT
from vppsim.jobs.assembly import sees_future
from vppsim.jobs.indicators import indicators
from vppsim.jobs.market_totals import market_totals
from vppsim.jobs.warning_kinds import WARNING_KINDS
from vppsim.scenario import Scenario

_LIBRARIES = ("vppsim", "simpy", "pyomo", "swiglpk", "highspy", "statsmodels", "pandas", "numpy")


def heading(scenario: Scenario, controller: str) -> dict[str, Any]:
    """What a page about one decision needs to know of the scenario."""
    settings = scenario.settings
    return {
        "name": settings.name,
        "controller": controller,
        "currency": settings.currency,
        "timezone": settings.time.timezone,
        "step_minutes": settings.time.step_minutes,
        "price": settings.market.price,
        **_kinds(scenario),
        "units": settings.plant.units(settings.currency),
    }


def summarize(
    scenario: Scenario, ledger: pd.DataFrame, log: Journal, controller: str, solver: str
) -> dict[str, Any]:
    settings, tally = scenario.settings, log.tally
    time = settings.time
    return {
        "format": FORMAT,
        "name": settings.name,
        "description": settings.description,
        "controller": controller,
        "sees_future": sees_future(scenario),
        "currency": settings.currency,
        "seed": settings.seed,
        "time": time.model_dump(mode="json")
        | {"days": (time.end - time.start).days + 1, "steps": len(ledger)},
        **_kinds(scenario),
        "profit": float(ledger["profit"].sum()),
        "cash": {name[5:]: float(ledger[name].sum()) for name in ledger if name.startswith("cash.")},
        "energy": _energy(scenario, ledger),
        "markets": market_totals(settings.plant, ledger, time.step_minutes / 60),
        "indicators": indicators(settings.plant, ledger, time.timezone, time.step_minutes / 60),
        "forecasts": _forecast_scores(scenario, ledger),
        "units": settings.plant.units(settings.currency),
        "solver": {
            "name": solver if tally["solve"] else None,
            "solves": tally["solve"],
            "optimal": tally["solve.optimal"],
            "stopped_at_limit": tally["solve.limit"],
            "failed": tally["solve.failed"],
            "fallbacks": tally["fallback"],
            "seconds": round(log.solve_seconds, 3),
        },
        "warnings": {event: tally[event] for event in WARNING_KINDS},
        "notes": scenario.inputs.notes,
        "versions": {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES},
    }


def _kinds(scenario: Scenario) -> dict[str, Any]:
    settings = scenario.settings
    return {
        "assets": {name: asset.kind or type(asset).__name__ for name, asset in settings.assets.items()},
        "contracts": {name: contract.kind for name, contract in settings.contracts.items()},
    }


def _both_ways(mwh: pd.Series, positive: str, negative: str) -> dict[str, float]:
    values = mwh.to_numpy()
    return {positive: float(values.clip(min=0).sum()), negative: float((-values).clip(min=0).sum())}


def _energy(scenario: Scenario, ledger: pd.DataFrame) -> dict[str, Any]:
    settings = scenario.settings
    hours = settings.time.step_minutes / 60
    return {
        **_both_ways(ledger["position_mwh"], "sold_mwh", "bought_mwh"),
        **_both_ways(ledger["imbalance_mwh"], "surplus_mwh", "deficit_mwh"),
        "assets": {
            name: _both_ways(ledger[f"{name}.power_mw"] * hours, "produced_mwh", "consumed_mwh")
            for name in settings.assets
        },
        "contracts": {
            name: {key: float(ledger[f"{name}.{key}"].sum()) for key in ("delivered_mwh", "deviation_mwh")}
            for name in settings.contracts
        },
    }


def _forecast_scores(scenario: Scenario, ledger: pd.DataFrame) -> dict[str, dict[str, float | None]]:
    """Of the forecasts as they stood at each gate. rMAE divides by the error of last week's value."""
    settings, inputs = scenario.settings, scenario.inputs
    calendar, scores = inputs.calendar, {}
    for name in settings.plant.series:
        column = "price_forecast" if name == settings.market.price else f"{name}.forecast"
        if column in ledger:
            values = inputs.series[name].values
            last_week = week_before(values, calendar)[calendar.first_step :]
            found = point_scores(values[calendar.first_step :], ledger[column].to_numpy(), last_week)
            scores[name] = {key: score if np.isfinite(score) else None for key, score in found.items()}
    return scores
