"""What a study's reader must know before trusting its ranking: runs that beat the optimum, or fell back."""

from collections.abc import Iterable
from typing import NamedTuple

from vppsim.jobs.warning_kinds import WARNING_KINDS
from vppsim.studies.batch import RunResults
from vppsim.studies.record import Record
from vppsim.studies.run_figures import RunFigures
from vppsim.studies.study import money

_MOST_NAMED = 5


class Entrant(NamedTuple):
    """A run by the name that the reader knows it by, with the keys of its result and of its optimum's."""

    name: str
    key: str
    optimum: str | None = None


def add_cautions(record: Record, results: RunResults, entrants: Iterable[Entrant]) -> None:
    runs: list[tuple[str, RunFigures]] = []
    beaten: list[tuple[str, RunFigures, RunFigures]] = []
    for name, key, optimum in dict.fromkeys(entrants):
        if isinstance(run := results[key], RunFigures):
            runs.append((name, run))
            best = results[optimum] if optimum else None
            if isinstance(best, RunFigures) and run.profit > best.profit + 0.01 + 1e-9 * abs(best.profit):
                beaten.append((name, run, best))

    say, currency = record["conclusion"].append, record["currency"]
    beaten.sort(key=lambda one: one[2].profit - one[1].profit)
    for name, run, best in beaten[:_MOST_NAMED]:
        lead = money(run.profit - best.profit, currency)
        say(f"Warning: {name} beats the optimum by {lead}. {_cause(run, best, currency)}")
    if rest := [name for name, *_ in beaten[_MOST_NAMED:]]:
        say(f"Warning: the optimum is also beaten by {_listed(rest)}.")
    if fell := [(name, run) for name, run in runs if run.figures["fallbacks"]]:
        first = f" The first reason: {reason}" if (reason := fell[0][1].fallback_reason) else ""
        say(
            f"Warning: the solver had no plan and a fallback ran in {_listed(name for name, _ in fell)}. "
            f"Those profits are partly the fallback's, which may break limits such as smoothness.{first}"
        )
    if simpler := [name for name, run in runs if run.warnings.get("forecast_fallback")]:
        say(f"Warning: a forecast fell back to a simpler method in {_listed(simpler)}.")


def breaches(run: RunFigures) -> list[str]:
    """The limits that a run broke, each as a clause."""
    found = [kind.breach for event, kind in WARNING_KINDS.items() if kind.breach and run.warnings.get(event)]
    return found + [f"it broke smoothness.{key}" for key in run.smoothness_broken]


def _cause(run: RunFigures, best: RunFigures, currency: str) -> str:
    causes = breaches(run)
    if run.imbalance_gain >= 0.01:
        gain = money(run.imbalance_gain, currency)
        causes.insert(0, f"imbalance, which the optimum never has, paid it {gain} more than day-ahead trades")
    if best.figures["stopped_at_limit"] or run.profit <= (best.profit_bound or -float("inf")):
        causes.append("the search for the optimum stopped short of the very best plan")
    if not causes:
        return "Its summary shows no cause, so do not rely on this figure."
    return f"Likely cause: {'; '.join(causes)}."


def _listed(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - _MOST_NAMED:,} more" if len(distinct) > _MOST_NAMED else ""
    return "; ".join(distinct[:_MOST_NAMED]) + more
