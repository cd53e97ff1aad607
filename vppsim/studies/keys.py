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

Values = dict[str, Any]  # by dotted key, in the order in which they are set

NAMED_TABLES = ("assets", "contracts", "series")  # whose keys are names that the user chose


def split_list(text: str) -> list[str]:
    """Splits text at the commas that are outside brackets and quotes."""
    items = [""]
    depth = 0  # of brackets
    open_quote = ""
    previous = ","  # the last character that was no space
    for char in text:
        if open_quote:
            is_escaped = open_quote == '"' and previous == "\\"
            if char == open_quote and not is_escaped:
                open_quote = ""
        elif char in "\"'" and previous in ",=[{.":  # within a word, it is an apostrophe
            open_quote = char
        elif char in "[{":
            depth += 1
        elif char in "]}":
            depth -= 1
        if char == "," and not depth and not open_quote:
            items.append("")
        else:
            items[-1] += char
        if not char.isspace():
            previous = char
    if depth or open_quote:
        raise InputError(f"'{text}' has a bracket or a quote that is not closed.")
    if not all(item.strip() for item in items):
        raise InputError(f"'{text}' has an empty item. Put one value between each two commas.")
    return [item.strip() for item in items]


def join_key(parts: list[str]) -> str:
    """The dotted key of these parts. A part with a dot in it goes in quotes."""
    return ".".join(json.dumps(part, ensure_ascii=False) if "." in part else part for part in parts)


def flatten(table: Mapping[str, Any], prefix: str = "") -> Values:
    """Nested tables as dotted keys, so that they merge. A key that is already dotted sets a whole value."""
    values: Values = {}
    for name, value in table.items():
        key = f"{prefix}.{join_key([name])}" if prefix else name
        is_already_dotted = not prefix and "." in name
        if isinstance(value, Mapping) and value and not is_already_dotted:
            values |= flatten(value, key)
        else:
            values[key] = value
    return values


def set_after(first: Mapping[str, Any], second: Mapping[str, Any]) -> Values:
    """The keys of both, ordered so that all of `second` are set after those of `first`."""
    return {key: value for key, value in first.items() if key not in second} | dict(second)


def is_number(value: Any) -> bool:
    """Whether a value is an int or a float. A bool is neither."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def plain(value: Any) -> Any:
    """A numpy number or array, or a path, as TOML would have given it. Other values stay as they are."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return str(value) if isinstance(value, PurePath) else value


def shown(value: Any, is_nested: bool = False) -> str:
    """A value much as it is typed on the command line. An object is shown by its name or its class."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {shown(item, is_nested=True)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(shown(item, is_nested=True) for item in value) + "]"
    if isinstance(value, bool) or (is_nested and isinstance(value, str)):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, float):
        return f"{value:.12g}"
    if value is None or isinstance(value, str | int | date | time):
        return str(value)
    return str(getattr(value, "name", None) or getattr(value, "__name__", type(value).__name__))


def value_at(tables: Any, key: str) -> Any:
    """The value of a dotted key in nested tables and lists, or None if there is none."""
    node = tables
    for part in split_key(key):
        if isinstance(node, dict):
            node = node.get(part)
        elif isinstance(node, list | tuple) and part.isdecimal() and int(part) < len(node):
            node = node[int(part)]
        else:
            return None
    return node


def refuse_unknown_names(scenario: Scenario, values: Mapping[str, Any]) -> None:
    """Raises an InputError for a key within an asset, a contract or a series that the scenario lacks.

    A mistyped name would otherwise start a new table, and the message would be about what that lacks.
    """
    keys = [split_key(key) for key in values]
    for parts in keys:
        if len(parts) < 3 or parts[0] not in NAMED_TABLES:
            continue
        table, name = parts[:2]
        known = getattr(scenario.settings, table)
        ways_to_add = ([table], [table, name], [table, name, "kind"], [table, name, "file"])
        if name not in known and not any(way in keys for way in ways_to_add):
            raise InputError(f"There is no {table}.{name} in the scenario. {suggest(name, known)}")
