"""Who takes part in a comparison: kinds of controller, variants of them, and users' objects."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from controllers.settings import KINDS, ControllerSettings
from scenarios.document import parse_value, split_key
from scenarios.paths import from_here, paths_from_here
from scenarios.schema import ScenarioSettings
from sim.basics.errors import InputError, suggest
from sim.decision import Controller
from vppsim.scenario import Scenario
from vppsim.studies.keys import Values, flatten, refuse_unknown_names, split_list, then
from vppsim.studies.pools import pickled
from vppsim.studies.tasks import Case

Contender = str | Mapping[str, Any] | Controller
Contenders = str | Sequence[str | Controller] | Mapping[str, Contender]

_WRITTEN = re.compile(
    r"(?:(?P<name>[^\[\]]*?)\s*=(?=[^=\[]*(?:\[|$)))?\s*(?P<kind>[^\[]+?)\s*(?:\[(?P<keys>.*)\])?"
)


def read_contenders(scenario: Scenario, given: Contenders | None) -> dict[str, Case]:
    """Each contender's run, by its name."""
    if given is None:
        given = list(scenario.settings.variants or KINDS)
    if isinstance(given, Mapping):
        named = [(str(name), one) for name, one in given.items()]
    else:
        named = [_named(one) for one in (split_list(given) if isinstance(given, str) else given)]
    if not named:
        raise InputError("There is nothing to compare. Name some controllers, such as rule,deterministic.")
    cases: dict[str, Case] = {}
    for name, one in named:
        if name in cases:
            raise InputError(f"'{name}' is among the controllers twice. Name each, as in short=rule.")
        case = _case(scenario, one)
        cases[name] = replace(case, values={_full(key): value for key, value in case.values.items()})
        refuse_unknown_names(scenario, cases[name].values)
    return cases


def _parts(text: str) -> re.Match[str]:
    if not (found := _WRITTEN.fullmatch(text.strip())):
        raise InputError(f"Cannot read the controller '{text}'. Write it like wary=stochastic[beta=0.5].")
    return found


def _named(one: str | Controller) -> tuple[str, Contender]:
    return (_parts(one)["name"] or one.strip() if isinstance(one, str) else type(one).__name__), one


def _case(scenario: Scenario, one: Contender) -> Case:
    if isinstance(one, Mapping):
        return Case(paths_from_here(flatten(one)))
    if not isinstance(one, str):
        if isinstance(one, type) or not hasattr(one, "decide"):
            raise InputError(
                "A controller must be a kind, a table of keys, or an instance that has decide()."
            )
        return Case({"controller.kind": "deterministic"}, controller=pickled(one))
    found, variants = _parts(one), scenario.settings.variants
    values: Values
    if (kind := found["kind"]) in variants:
        values = flatten(variants[kind])
    elif kind in KINDS or ".py:" in kind:
        values = {"controller.kind": from_here(kind)}
    else:
        raise InputError(
            f"There is no controller '{kind}'. {suggest(kind, [*KINDS, *variants])} "
            "Your own class is written file.py:ClassName."
        )
    for assignment in split_list(found["keys"]) if found["keys"] else ():
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"'{assignment}' in '{one}' needs a value. Write it as KEY=VALUE.")
        values = then(values, paths_from_here({key: parse_value(text)}))
    return Case(values)


def _full(key: str) -> str:
    """Keys of `[controller]` may go without that word."""
    if (first := split_key(key)[0]) in ScenarioSettings.model_fields:
        return key
    if first not in ControllerSettings.model_fields:
        choices = [*ControllerSettings.model_fields, *ScenarioSettings.model_fields]
        raise InputError(f"A variant sets the unknown key '{key}'. {suggest(first, choices)}")
    return f"controller.{key}"
