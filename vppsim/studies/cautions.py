"""What a study's reader must know before trusting its ranking: what ran, and what went wrong in it."""

from collections import Counter
from collections.abc import Iterable
from datetime import timedelta
from math import inf
from typing import NamedTuple

from vppsim.jobs.warning_kinds import WARNING_KINDS
from vppsim.studies.batch import RunResults
from vppsim.studies.record import Record, RunAccount
from vppsim.studies.run_figures import LIMIT_EVENTS, RunFigures, profit_tolerance
from vppsim.studies.study import money

_MOST_NAMED = 5
_MOST_ENTRIES_TOLD = 20


class NamedRun(NamedTuple):
    """A run by the name that the reader knows it by, with the keys of its result and of its optimum's."""

    name: str
    key: str
    optimum_key: str | None = None
    is_entry: bool = True  # whether it is ranked, rather than run for others to be measured against


class _Figures(NamedTuple):
    """A finished run's figures under its name."""

    name: str
    run: RunFigures


class _AboveOptimum(NamedTuple):
    """A run that earned more than its optimum."""

    name: str
    run: RunFigures
    optimum: RunFigures

    @property
    def lead(self) -> float:
        """How much more it earned."""
        return self.run.profit - self.optimum.profit


def account_for_runs(record: Record, results: RunResults, runs: Iterable[NamedRun]) -> None:
    """Records what ran, and warns of runs that beat the optimum, fell back, were clipped or broke a limit."""
    finished: list[_Figures] = []
    above_optimum: list[_AboveOptimum] = []
    entries: dict[str, list[RunFigures]] = {}
    optima: dict[str, RunFigures] = {}
    for name, key, optimum_key, is_entry in dict.fromkeys(runs):
        run = results[key]
        if not isinstance(run, RunFigures):
            continue
        finished.append(_Figures(name, run))
        record["ran"].append(_account(name, key, run))
        if is_entry:
            entries.setdefault(name, []).append(run)
        optimum = results[optimum_key] if optimum_key else None
        if optimum_key and isinstance(optimum, RunFigures):
            optima[optimum_key] = optimum
            if run.profit > optimum.profit + profit_tolerance(optimum.profit):
                above_optimum.append(_AboveOptimum(name, run, optimum))
    record["ran"] += [_account("the optimum", key, run) for key, run in optima.items()]
    record["conclusion"] += _optimum_warnings(above_optimum, record["currency"])
    record["conclusion"] += _fallback_warnings(finished)
    record["conclusion"] += _limit_warnings(entries)


def _account(name: str, key: str, run: RunFigures) -> RunAccount:
    return RunAccount(
        name=name,
        key=key,
        period=f"{run.start} to {run.start + timedelta(len(run.daily_profit) - 1)}",
        seed=run.seed,
        controller=run.controller,
        feedback=run.feedback,
        solvers=run.solvers,
        forecast_methods=run.forecast_methods,
    )


def _limit_warnings(entries: dict[str, list[RunFigures]]) -> list[str]:
    """A sentence for each entry whose plans were clipped, or that broke a limit."""
    warnings = {}
    for name, runs in entries.items():
        counts: Counter[str] = Counter()
        for run in runs:
            counts.update(run.warnings)
        clauses = []
        if counts["clipped"]:
            clauses.append(
                f"its bids or plans were clipped to what was possible ({_times(counts['clipped'])})"
            )
        for event in LIMIT_EVENTS:
            if counts[event]:
                clauses.append(f"{WARNING_KINDS[event].breach} ({_times(counts[event])})")
        smoothness_keys = dict.fromkeys(key for run in runs for key in run.smoothness_broken)
        clauses += [f"it broke smoothness.{key}" for key in smoothness_keys]
        if clauses:
            warnings[name] = f"Warning for {name}: {'; '.join(clauses)}."
    told = list(warnings.values())[:_MOST_ENTRIES_TOLD]
    others = list(warnings)[_MOST_ENTRIES_TOLD:]
    if others:
        told.append(f"Warning: plans were also clipped, or limits broken, in {_listed(others)}.")
    return told


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"


def _optimum_warnings(runs: list[_AboveOptimum], currency: str) -> list[str]:
    runs = sorted(runs, key=lambda one: -one.lead)
    warnings = []
    for named in runs[:_MOST_NAMED]:
        cause = _likely_cause(named.run, named.optimum, currency)
        warnings.append(f"Warning: {named.name} beats the optimum by {money(named.lead, currency)}. {cause}")
    others = [other.name for other in runs[_MOST_NAMED:]]
    if others:
        warnings.append(f"Warning: the optimum is also beaten by {_listed(others)}.")
    return warnings


def _fallback_warnings(runs: list[_Figures]) -> list[str]:
    warnings = []
    without_plan = [one for one in runs if one.run.figures["fallbacks"]]
    if without_plan:
        names = _listed([one.name for one in without_plan])
        reason = without_plan[0].run.fallback_reason
        first_reason = f" The first reason: {reason}" if reason else ""
        warnings.append(
            f"Warning: the solver had no plan and a fallback ran in {names}. Those profits are partly the "
            f"fallback's, which may break limits such as smoothness.{first_reason}"
        )
    without_forecast = [one.name for one in runs if one.run.warnings.get("forecast_fallback")]
    if without_forecast:
        warnings.append(f"Warning: a forecast fell back to a simpler method in {_listed(without_forecast)}.")
    return warnings


def breaches(run: RunFigures) -> list[str]:
    """The limits that a run broke, each as a clause."""
    found = [kind.breach for event, kind in WARNING_KINDS.items() if kind.breach and run.warnings.get(event)]
    return found + [f"it broke smoothness.{key}" for key in run.smoothness_broken]


def _likely_cause(run: RunFigures, optimum: RunFigures, currency: str) -> str:
    """A sentence on how a run can have earned more than the optimum."""
    causes = []
    if run.imbalance_gain >= 0.01:
        gain = money(run.imbalance_gain, currency)
        causes.append(f"imbalance, which the optimum never has, paid it {gain} more than day-ahead trades")
    causes += breaches(run)
    is_within_solver_gap = run.profit <= (optimum.profit_bound or -inf)
    if optimum.figures["stopped_at_limit"] or is_within_solver_gap:
        causes.append("the search for the optimum stopped short of the very best plan")
    if not causes:
        return "Its summary shows no cause, so do not rely on this figure."
    return f"Likely cause: {'; '.join(causes)}."


def _listed(names: list[str]) -> str:
    distinct = list(dict.fromkeys(names))
    left_out = len(distinct) - _MOST_ENTRIES_TOLD
    more = f" and {left_out:,} more" if left_out > 0 else ""
    return "; ".join(distinct[:_MOST_ENTRIES_TOLD]) + more
