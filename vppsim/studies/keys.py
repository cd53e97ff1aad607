"""Dotted keys and their values, as users write them for a study."""

import json
from collections.abc import Mapping
from datetime import date, time
from pathlib import PurePath
from typing import Any

import numpy as np

from scenarios.document import split_key
from sim.basics.errors import InputError, suggest
from vppsim.scenario import Scenario

Values = dict[str, Any]


def split_list(text: str) -> list[str]:
    """At the commas that are outside brackets and quotes."""
    items, depth, quote, last = [""], 0, "", ","
    for char in text:
        if quote:
            quote = "" if char == quote and (quote == "'" or last != "\\") else quote
        elif char in "\"'" and last in ",=[{.":
            quote = char
        elif char == "," and not depth:
            items, last = [*items, ""], char
            continue
        else:
            depth += (char in "[{") - (char in "]}")
        items[-1] += char
        last = last if char.isspace() else char
    if depth or quote:
        raise InputError(f"'{text}' has a bracket or a quote that is not closed.")
    if not all(item.strip() for item in items):
        raise InputError(f"'{text}' has an empty item. Put one value between each two commas.")
    return [item.strip() for item in items]


def join_key(parts: list[str]) -> str:
    return ".".join(json.dumps(part, ensure_ascii=False) if "." in part else part for part in parts)


def flatten(table: Mapping[str, Any], prefix: str = "") -> Values:
    """Nested tables as dotted keys, so that they merge. A key that is already dotted sets a whole value."""
    values: Values = {}
    for name, value in table.items():
        key = f"{prefix}.{join_key([name])}" if prefix else name
        merges = isinstance(value, Mapping) and value and (prefix or "." not in name)
        values |= flatten(value, key) if merges else {key: value}
    return values


def then(first: Mapping[str, Any], second: Mapping[str, Any]) -> Values:
    """Both, with all of `second` set after `first`."""
    return {key: value for key, value in first.items() if key not in second} | dict(second)


def plain(value: Any) -> Any:
    """What TOML would have given for a numpy number or a path."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return str(value) if isinstance(value, PurePath) else value


def shown(value: Any, inside: bool = False) -> str:
    """A value much as it is typed on the command line."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {shown(item, True)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(shown(item, True) for item in value) + "]"
    if isinstance(value, bool) or (inside and isinstance(value, str)):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, float):
        return f"{value:.12g}"
    if value is None or isinstance(value, str | int | date | time):
        return str(value)
    return str(getattr(value, "name", None) or getattr(value, "__name__", type(value).__name__))


def value_at(tables: Any, key: str) -> Any:
    for part in split_key(key):
        if isinstance(tables, list | tuple) and part.isdecimal() and int(part) < len(tables):
            tables = tables[int(part)]
        else:
            tables = tables.get(part) if isinstance(tables, dict) else None
    return tables


def refuse_unknown_names(scenario: Scenario, values: Mapping[str, Any]) -> None:
    """A mistyped name would start a new table, and the message would be about what that lacks."""
    keys = [split_key(key) for key in values]
    for table, name, *_ in (parts for parts in keys if len(parts) > 2):
        if table in ("assets", "contracts", "series"):
            known = getattr(scenario.settings, table)
            ways_to_add = ([table], [table, name], [table, name, "kind"], [table, name, "file"])
            if name not in known and not any(way in keys for way in ways_to_add):
                raise InputError(f"There is no {table}.{name} in the scenario. {suggest(name, known)}")
