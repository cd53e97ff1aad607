"""What an optimizing policy does when the solver finds no plan. Each step leaves a `fallback` warning."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from controllers.planning.day_model import NoPlanError
from controllers.planning.inputs import OptimizationInputs
from sim.observation import Observation

T = TypeVar("T")


def log_fallback(observation: Observation, used: str, reason: object) -> None:
    """Warns that the policy `used` something else than its best plan."""
    observation.log.warning("fallback", day=observation.date, used=used, reason=str(reason))


def around_conflicts(observation: Observation, solve: Callable[[frozenset[str]], T]) -> T:
    """Returns what `solve` gives, with each asset whose own limits conflict put on its rule of thumb.

    `solve` is given the names of those assets, and plans the rest around them. Any other NoPlanError passes.
    """
    on_rule: frozenset[str] = frozenset()
    while True:
        try:
            return solve(on_rule)
        except NoPlanError as error:
            if error.part not in observation.plant.assets.keys() - on_rule:
                raise
            on_rule |= {str(error.part)}
            log_fallback(observation, f"the rule of '{error.part}'", error)


def decide_or_skip(
    observation: Observation,
    inputs: OptimizationInputs,
    decide: Callable[[OptimizationInputs], T],
    instead: str,
) -> T | None:
    """Returns what `decide` gives, or None if there is no plan. The warning says what is used `instead`."""
    try:
        return around_conflicts(observation, lambda on_rule: decide(replace(inputs, on_rule=on_rule)))
    except NoPlanError as error:
        log_fallback(observation, instead, error)
        return None
