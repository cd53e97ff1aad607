"""`compare`: which policy earns more, and why it earns less than the optimum."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from itertools import combinations, pairwise
from pathlib import Path

import pandas as pd

from sim.basics.errors import InputError, suggest
from vppsim.jobs.simulation import Progress
from vppsim.scenario import ScenarioLike, as_scenario
from vppsim.studies import shortfall
from vppsim.studies.batch import Batch, RunResults, refuse_too_many
from vppsim.studies.bootstrap import Total, method_note, resample, within_noise
from vppsim.studies.cautions import Entrant, add_cautions
from vppsim.studies.contenders import Contenders, read_contenders
from vppsim.studies.keys import split_list
from vppsim.studies.record import Failure, Pair, Record
from vppsim.studies.rows import (
    MEASURE_COLUMNS,
    Bounds,
    Row,
    add_bounds,
    as_table,
    describe_bounds,
    describe_measures,
    measured,
    profit_of,
    ranked,
    verdict,
)
from vppsim.studies.run_figures import RunFigures
from vppsim.studies.study import StudyOptions, conduct, money
from vppsim.studies.workers import Failed

Split = bool | str | Sequence[str]

_DIFFERENCE = ("difference", "difference_low", "difference_high", "within_noise")
_REFERENCES = ("optimum_profit", "passive_profit", "shortfall")
_MOST_PAIRED = 30  # beyond this, only neighbours in the ranking are paired
_MOST_VERDICTS = 7


@dataclass(frozen=True)
class _Runs:
    key: str
    bounds: Bounds | None
    reruns: shortfall.Reruns | None


def compare(
    scenario: ScenarioLike,
    controllers: Contenders | None = None,
    *,
    split: Split = True,
    bounds: bool = True,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Runs controllers on the same data and draws, and returns a row for each.

    A controller is a kind, a name from `[variants]`, text such as `wary=stochastic[beta=0.5]`, or your own
    object. A dict names them, and its values may be tables of keys to set. `split` says whose shortfall
    is split. `bounds=False` leaves out the optimum and the passive run. `attrs["study"]` has the conclusions.
    """
    scenario = as_scenario(scenario)
    options = StudyOptions(out, jobs, scheduler, overwrite, progress)
    cases = read_contenders(scenario, controllers)
    to_split = _to_split(split, list(cases), bounds)
    refuse_too_many(len(cases) + 3 * len(to_split))
    batch, runs = Batch(scenario), {}
    for name, case in cases.items():
        key = batch.add(case)
        runs[name] = _Runs(
            key,
            add_bounds(batch, case.values) if bounds else None,
            shortfall.add_reruns(batch, case, key) if name in to_split else None,
        )
    return conduct("compare", batch, options, partial(_conclude, runs, scenario.settings.seed))


def _to_split(split: Split, names: list[str], bounds: bool) -> list[str]:
    if isinstance(split, bool) or split in ("all", "none"):
        return names if bounds and split in (True, "all") else []
    chosen = split_list(split) if isinstance(split, str) else list(split)
    for name in chosen:
        if name not in names:
            raise InputError(
                f"split names '{name}', which is not compared. {suggest(name, [*names, 'none'])}"
            )
    if chosen and not bounds:
        raise InputError(
            "A split is of the shortfall from the optimum, so it needs the bounds. Turn them on."
        )
    return chosen


def _conclude(runs: dict[str, _Runs], seed: int, results: RunResults, record: Record) -> pd.DataFrame:
    rows = {name: {"controller": name} | measured(results, one.key, one.bounds) for name, one in runs.items()}
    totals = {}
    for name, one in runs.items():
        if isinstance(result := results[one.key], RunFigures):
            totals[name] = resample(result.daily_profit, result.start, seed)
        else:
            record["failures"].append(Failure(name=name, error=result.error))
        _add_shortfall(name, one, results, rows[name], record)
    _rank(dict(sorted(totals.items(), key=lambda item: -item[1].value)), rows, record)

    bounds = [one.bounds for one in runs.values() if one.bounds]
    if len(optima := {one.optimum for one in bounds}) == 1:
        record["optimum"], record["passive"] = (profit_of(results, key) for key in asdict(bounds[0]).values())
    elif optima:
        record["notes"].append("The variants change the plant or its data, so each has its own optimum.")
    _explain(record)
    add_cautions(record, results, _entrants(runs))
    describe_bounds(record, results, bounds)
    columns = ("controller", "profit", *_DIFFERENCE, *MEASURE_COLUMNS, *_REFERENCES, *shortfall.COLUMNS)
    return as_table(list(rows.values()), (*columns, "error"))


def _entrants(runs: dict[str, _Runs]) -> list[Entrant]:
    """The controllers, and then the runs behind their shares and shortfalls that are none of them."""
    listed = [
        Entrant(name, one.key, one.bounds.optimum if one.bounds else None) for name, one in runs.items()
    ]
    others: dict[str, str] = {}
    for name, one in runs.items():
        if one.bounds:
            others[one.bounds.passive] = "the passive reference"
        if one.reruns:
            others |= dict.fromkeys(asdict(one.reruns).values(), f"{name} with perfect forecasts")
    own = {one.key for one in listed}
    return listed + [Entrant(name, key) for key, name in others.items() if key not in own]


def _add_shortfall(name: str, runs: _Runs, results: RunResults, row: Row, record: Record) -> None:
    if runs.bounds is None:
        return
    optimum, own = profit_of(results, runs.bounds.optimum), profit_of(results, runs.key)
    row |= {"optimum_profit": optimum, "passive_profit": profit_of(results, runs.bounds.passive)}
    if optimum is None or own is None:
        return
    row["shortfall"], profits = round(optimum - own, 6), []
    for what, key in asdict(runs.reruns).items() if runs.reruns else ():
        if isinstance(result := results[key], Failed):
            which = "prices and volumes" if what == "both" else what
            record["failures"].append(Failure(name=f"{name} with perfect {which}", error=result.error))
            return
        profits.append(result.profit)
    if profits:
        record["shortfall"].append(found := shortfall.split(name, optimum, own, *profits))
        row |= {
            column: part["amount"] for column, part in zip(shortfall.COLUMNS, found["parts"], strict=True)
        }


def _rank(totals: dict[str, Total], rows: dict[str, Row], record: Record) -> None:
    """`totals` has the highest first."""
    for name, total in totals.items():
        one = ranked(name, total, next(iter(totals.values())), [rows[name]])
        record["ranking"].append(one)
        rows[name] |= dict(zip(_DIFFERENCE, (*one["difference"].values(), one["within_noise"]), strict=True))
    for first, second in combinations(totals, 2) if len(totals) <= _MOST_PAIRED else pairwise(totals):
        gap = totals[first].less(totals[second])
        record["pairs"].append(
            Pair(first=first, second=second, difference=gap, within_noise=within_noise(gap))
        )
    describe_measures(record)
    if totals:
        record["notes"].append(method_note(next(iter(totals.values())).period[1]))


def _explain(record: Record) -> None:
    """A policy that sees the future is a yardstick, so the best is sought among the others."""
    ranking, currency, say = record["ranking"], record["currency"], record["conclusion"].append
    if not ranking:
        return
    usable = [one for one in ranking if not one["sees_future"]] or ranking
    best, seers = usable[0], [one["name"] for one in ranking if one["sees_future"]]
    share = best["measures"]["share_of_optimum"]
    earned = money(best["profit"], currency) + ("" if share is None else f", {share:.1%} of the optimum")
    among = " of those that do not see the future" if len(usable) < len(ranking) else ""
    say(f"{best['name']} earns {f'the most{among}: ' if len(usable) > 1 else ''}{earned}.")
    gaps = {(pair["first"], pair["second"]): pair["difference"] for pair in record["pairs"]}
    for pair in list(pairwise(one["name"] for one in (usable if len(usable) > 1 else ranking)))[
        :_MOST_VERDICTS
    ]:
        if pair in gaps:
            say(verdict(*pair, gaps[pair], currency))
    for found in record["shortfall"]:
        if found["controller"] == best["name"] and found["total"] >= 0.005:
            parts = ", ".join(f"{part['label']} {money(part['amount'], '')}" for part in found["parts"])
            say(f"{best['name']} falls {money(found['total'], currency)} short of the optimum: {parts}.")
    if seers:
        say(f"These see the future, so no plant could run them: {', '.join(seers)}.")
    if record["shortfall"]:
        record["notes"].append(
            "Price error and volume error are what a controller gains when those forecasts alone are "
            "perfect. The interaction is what more it gains when both are. Short horizon is what it still "
            "lacks then, which for a rule includes all that the rule misses."
        )
