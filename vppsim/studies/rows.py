"""The columns that comparisons and sweeps have in common, and the bounds that their shares refer to."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd

from scenarios.document import split_key
from sim.basics.errors import InputError
from vppsim.jobs.running import optimum_controller
from vppsim.scenario import varied
from vppsim.studies.batch import Batch, RunResults
from vppsim.studies.bootstrap import Total, within_noise
from vppsim.studies.keys import then
from vppsim.studies.record import Failure, Interval, Metric, Ranked, Record
from vppsim.studies.run_figures import RunFigures
from vppsim.studies.study import money
from vppsim.studies.tasks import Case
from vppsim.studies.workers import Failed

Row = dict[str, Any]

_POLICY_TABLES = ("controller", "forecast", "uncertainty", "solver")
_MONEY = "money"
_MEASURES = {
    "share_of_optimum": ("Share of the optimum", "%"),
    "share_of_flexibility": ("Share of the value of flexibility", "%"),
    "imbalance_mwh": ("Imbalance", "MWh"),
    "imbalance_cost": ("Cost of imbalance", _MONEY),
    "contract_deviation_mwh": ("Contract deviation", "MWh"),
    "contract_deviation_cost": ("Cost of deviation", _MONEY),
    "worst_day_profit": ("Worst day", _MONEY),
    "cvar": ("CVaR (mean of the worst 5% of days)", _MONEY),
    "starts": ("Starts", ""),
    "storage_cycles": ("Storage cycles", ""),
    "solve_seconds": ("Solve time", "s"),
    "fallbacks": ("Fallbacks", ""),
    "stopped_at_limit": ("Solves stopped at the limit", ""),
}
MEASURE_COLUMNS = (*_MEASURES, "worst_days", "sees_future")


@dataclass(frozen=True)
class Bounds:
    """The keys of the optimum and of the passive run on one plant and its data."""

    optimum: str
    passive: str


def add_bounds(batch: Batch, values: Mapping[str, Any]) -> Bounds:
    plant = {key: value for key, value in values.items() if split_key(key)[0] not in _POLICY_TABLES}
    controller: dict[str, Any] = {"kind": "perfect"}
    with suppress(InputError):  # the run itself will say what is wrong
        controller = optimum_controller(varied(batch.scenario, values))
    bare = dict.fromkeys(("forecast", "uncertainty")) | {"controller": controller}
    return Bounds(
        batch.add_or_fail(Case(then(plant, bare), is_optimum=True)),
        batch.add_or_fail(Case(then(plant, {"controller.kind": "passive"}))),
    )


def profit_of(results: RunResults, key: str) -> float | None:
    return result.profit if isinstance(result := results[key], RunFigures) else None


def measured(results: RunResults, key: str, bounds: Bounds | None) -> Row:
    if isinstance(result := results[key], Failed):
        return {"error": result.error}
    row: Row = {"profit": result.profit, **result.figures, "sees_future": bool(result.sees_future)}
    if bounds and (best := profit_of(results, bounds.optimum)) is not None:
        row["share_of_optimum"] = result.profit / best if best > 0 else None
        passive = profit_of(results, bounds.passive)
        if passive is not None and best - passive > 0.01 + 1e-9 * abs(best):
            row["share_of_flexibility"] = (result.profit - passive) / (best - passive)
    return row


def as_table(rows: Sequence[Row], columns: Sequence[str]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=list(dict.fromkeys(columns)))
    kinds = dict.fromkeys(("starts", "fallbacks", "stopped_at_limit", "rank"), "Int64")
    kinds |= dict.fromkeys(("sees_future", "within_noise"), "boolean")
    kinds |= dict.fromkeys(
        ("share_of_optimum", "share_of_flexibility", "difference_low", "difference_high"), "float64"
    )
    return table.astype({name: kind for name, kind in kinds.items() if name in table})


def ranked(name: str, total: Total, first: Total, rows: Sequence[Row]) -> Ranked:
    """`rows` has one for each seed."""
    difference = total.less(first) if total is not first else Interval(value=0.0, low=0.0, high=0.0)
    figures = {key: [row.get(key) for row in rows] for key in _MEASURES}
    return Ranked(
        name=name,
        profit=total.value,
        difference=difference,
        within_noise=None if total is first else within_noise(difference),
        sees_future=any(row["sees_future"] for row in rows),
        measures={
            key: None if None in found else sum(filter(None, found)) / len(found)
            for key, found in figures.items()
        },
    )


def describe_measures(record: Record) -> None:
    record["measures"] = [
        Metric(key=key, label=label, unit=record["currency"] if unit == _MONEY else unit)
        for key, (label, unit) in _MEASURES.items()
        if any(one["measures"][key] is not None for one in record["ranking"])
    ]


def describe_bounds(record: Record, results: RunResults, bounds: Sequence[Bounds]) -> None:
    """Says which bounds are missing or inexact."""
    for key in dict.fromkeys(one.optimum for one in bounds):
        if isinstance(result := results[key], Failed):
            record["failures"].append(Failure(name="optimum", error=result.error))
            _say(record, "The optimum failed, so the figures that refer to it are left empty.")
        elif result.figures["stopped_at_limit"]:
            bound = result.profit_bound
            most = (
                "" if bound is None else f", and the true one is at most {money(bound, record['currency'])}"
            )
            found = money(result.profit, record["currency"])
            _say(record, f"The search for the optimum stopped at its limit. Shares refer to {found}{most}.")
    for key in dict.fromkeys(one.passive for one in bounds):
        if isinstance(result := results[key], Failed):
            record["failures"].append(Failure(name="passive reference", error=result.error))
            _say(record, "The passive run failed, so the share of the value of flexibility is left empty.")


def _say(record: Record, sentence: str) -> None:
    if sentence not in record["conclusion"]:
        record["conclusion"].append(sentence)


def with_interval(estimate: Interval, currency: str) -> str:
    low, high = estimate["low"], estimate["high"]
    ends = "" if low is None or high is None else f" (95% interval {money(low, '')} to {money(high, '')})"
    return money(estimate["value"], currency) + ends


def verdict(first: str, second: str, difference: Interval, currency: str) -> str:
    """A sentence on how much more `first` earned."""
    if abs(difference["value"]) < 0.005:
        return f"{first} and {second} earn the same."
    judged = {
        True: ": this difference is within noise.",
        False: ", which is beyond noise.",
        None: ". There are too few days in common to tell this from noise.",
    }[within_noise(difference)]
    return f"{first} earns {with_interval(difference, currency)} more than {second}{judged}"
