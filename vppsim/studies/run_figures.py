"""What a study keeps of a run."""

from datetime import date

import numpy as np
from pydantic import BaseModel

from sim.assets.storage import Storage
from sim.basics.arrays import Array
from vppsim.jobs.market_totals import imbalance_cost
from vppsim.result import Run
from vppsim.scenario import Scenario

WORST_SHARE = 0.05
WORST_DAYS = 3


class RunFigures(BaseModel):
    start: date
    profit: float
    daily_profit: list[float]
    daily_error: dict[str, list[float]]  # by series: each day's part of the MAE at the gate
    figures: dict[str, int | float | str | None]  # by column of results.csv
    sees_future: list[str]
    profit_bound: float | None
    warnings: dict[str, int] = {}  # by event
    fallback_reason: str = ""  # of the first
    imbalance_gain: float = 0.0  # over the steps in which imbalance paid better than a day-ahead trade
    smoothness_broken: list[str] = []

    def mae(self, series: str) -> float:
        return float(np.sum(self.daily_error[series]))


def tail_mean(values: Array, share: float) -> float:
    """The mean of the lowest `share` of the values. The last of them counts in part."""
    weights = (share * len(values) - np.arange(len(values))).clip(0, 1)
    return float((np.sort(values) * weights).sum() / weights.sum())


def measure(scenario: Scenario, run: Run) -> RunFigures:
    settings, inputs, solver = scenario.settings, scenario.inputs, run.summary["solver"]
    calendar, column = inputs.calendar, {name: values.to_numpy() for name, values in run.ledger.items()}
    day_starts = calendar.day_starts[calendar.first_day : -1] - calendar.first_step
    daily = np.add.reduceat(column["profit"], day_starts).round(6)
    worst = [calendar.date(calendar.first_day + day) for day in np.argsort(daily, kind="stable")[:WORST_DAYS]]
    cost, indicators = imbalance_cost(run.ledger), run.summary["indicators"]
    fallbacks = run.events.query("event == 'fallback'")["reason"] if solver["fallbacks"] else []
    figures = {
        "imbalance_mwh": np.abs(column["imbalance_mwh"]).sum(),
        "imbalance_cost": cost.sum(),
        "contract_deviation_mwh": _deviation_mwh(scenario, column),
        "contract_deviation_cost": -sum(
            column[f"cash.{name}.deviation"].sum() for name in settings.plant.banded
        ),
        "worst_day_profit": daily.min(),
        "cvar": tail_mean(daily, WORST_SHARE),
        "storage_cycles": _cycles(scenario, column),
        "solve_seconds": solver["seconds"],
    }
    counts = {
        "starts": _starts(scenario, column),
        "fallbacks": solver["fallbacks"],
        "stopped_at_limit": solver["stopped_at_limit"],
    }
    errors = {}
    for name in run.summary["forecasts"]:
        forecast = column["price_forecast" if name == settings.market.price else f"{name}.forecast"]
        error = np.abs(forecast - inputs.series[name].values[calendar.first_step :].round(6))
        errors[name] = (np.add.reduceat(error, day_starts) / len(error)).tolist()
    return RunFigures(
        start=calendar.start,
        profit=round(run.profit, 6),
        daily_profit=daily.tolist(),
        daily_error=errors,
        figures={key: round(float(figure), 6) + 0.0 for key, figure in figures.items()}
        | counts
        | {"worst_days": " ".join(map(str, worst))},
        sees_future=run.summary["sees_future"],
        profit_bound=run.summary.get("profit_bound"),
        warnings=run.summary["warnings"],
        fallback_reason=next(iter(fallbacks), ""),
        imbalance_gain=round(float(-cost.clip(max=0).sum()), 6),
        smoothness_broken=[
            key
            for key, limit in settings.smoothness
            if limit is not None and indicators.get(f"{key}_share", 0) > limit + 1e-4
        ],
    )


def _deviation_mwh(scenario: Scenario, column: dict[str, Array]) -> float:
    """What is left over, of either sign, at the end of each balance period."""
    calendar, total = scenario.inputs.calendar, 0.0
    for name, contract in scenario.settings.plant.banded.items():
        ends = np.unique([contract.period_end(calendar, day) for day in calendar.days])
        total += np.abs(column[f"{name}.balance_mwh"][ends - calendar.first_step - 1]).sum()
    return total


def _starts(scenario: Scenario, column: dict[str, Array]) -> int:
    return sum(
        int((np.diff(column[f"{name}.on"], prepend=asset.initial_state().get("on", 0)) > 0.5).sum())
        for name, asset in scenario.settings.assets.items()
        if f"{name}.on" in column
    )


def _cycles(scenario: Scenario, column: dict[str, Array]) -> float:
    """All that left the stores, over their joint capacity."""
    stores = {name: one for name, one in scenario.settings.assets.items() if isinstance(one, Storage)}
    released_mwh = sum(
        -np.diff(column[f"{name}.level_mwh"], prepend=store.initial_mwh).clip(max=0).sum()
        for name, store in stores.items()
    )
    return float(released_mwh / (sum(store.capacity_mwh for store in stores.values()) or 1))
