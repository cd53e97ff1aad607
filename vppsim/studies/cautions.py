"""What a study's reader must know before trusting its ranking: runs that beat the optimum, or fell back."""

from collections.abc import Iterable
from math import inf
from typing import NamedTuple

from vppsim.jobs.warning_kinds import WARNING_KINDS
from vppsim.studies.batch import RunResults
from vppsim.studies.record import Record
from vppsim.studies.run_figures import RunFigures, profit_tolerance
from vppsim.studies.study import money

_MOST_NAMED = 5


class NamedRun(NamedTuple):
    """A run by the name that the reader knows it by, with the keys of its result and of its optimum's."""

    name: str
    key: str
    optimum_key: str | None = None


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


def add_cautions(record: Record, results: RunResults, runs: Iterable[NamedRun]) -> None:
    """Adds a warning to the conclusion for runs that beat their optimum, and for those that fell back."""
    finished: list[_Figures] = []
    above_optimum: list[_AboveOptimum] = []
    for name, key, optimum_key in dict.fromkeys(runs):
        run = results[key]
        if not isinstance(run, RunFigures):
            continue
        finished.append(_Figures(name, run))
        optimum = results[optimum_key] if optimum_key else None
        if isinstance(optimum, RunFigures) and run.profit > optimum.profit + profit_tolerance(optimum.profit):
            above_optimum.append(_AboveOptimum(name, run, optimum))
    record["conclusion"] += _optimum_warnings(above_optimum, record["currency"])
    record["conclusion"] += _fallback_warnings(finished)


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
    more = f" and {len(distinct) - _MOST_NAMED:,} more" if len(distinct) > _MOST_NAMED else ""
    return "; ".join(distinct[:_MOST_NAMED]) + more
