"""The tables inside JSON: lists of records, and objects that hold a list for each column."""

import json
import re
from collections.abc import Iterator
from typing import Any

from scenarios.readers.basics.cells import Grid, check_size, tidy, to_columns
from scenarios.readers.bytes.binary import cell_text
from sim.basics.errors import InputError


def is_json(text: str) -> bool:
    return re.match(r"\s*(?:\{\s*[\"}]|\[\s*[\[\]{])", text) is not None


def json_grids(source: str, text: str) -> list[Grid]:
    """Where there are several, each is a sheet that is named by its path, such as `hourly`."""
    try:
        is_lines = re.match(r"\s*\{.*\}\s*\n\s*\{", text)
        top = (
            [json.loads(line) for line in text.split("\n") if line.strip()] if is_lines else json.loads(text)
        )
        found = list(_tables(source, top, [], {}))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is damaged JSON ({error}). Download it again.") from None
    if not found:
        raise InputError(
            f"{source} is JSON without a list of values: {text.strip()[:200]}. Download it again."
        )
    return [
        Grid(
            f"{source}, sheet '{path}'" if len(found) > 1 else source,
            [tidy(cells) for cells in to_columns(source, [list(map(cell_text, row)) for row in rows])],
            sheet=path,
            typed=True,
            about=[[cell_text(cell)] for pair in about.items() for cell in pair],
        )
        for path, rows, about in found
    ]


def _tables(
    source: str, node: Any, path: list[str], about: dict[str, Any]
) -> Iterator[tuple[str, list[list[Any]], dict[str, Any]]]:
    """Each table's path and rows, and the single values of the objects around it."""
    name = ".".join(path) or "top"
    if _is_list_of(node, list):
        yield name, node, about
    elif _is_list_of(node, dict):
        if inner := [t for i, item in enumerate(node) for t in _tables(source, item, [*path, str(i)], about)]:
            yield from inner
            return
        records = [dict(_leaves(record)) for record in node]
        keys = list(dict.fromkeys(key for record in records for key in record))
        check_size(source, len(records), len(keys))
        yield name, [keys, *([record.get(key) for key in keys] for record in records)], about
    elif isinstance(node, dict):
        about = about | {key: value for key, value in node.items() if not isinstance(value, dict | list)}
        columns = {key: value for key, value in node.items() if _is_column(value)}
        for key, value in node.items():
            if columns and _is_list_of(value, dict) and all(_is_column(item.get("data")) for item in value):
                columns |= {str(item.get("name")): item["data"] for item in value}
            elif isinstance(value, dict):
                units = node.get(f"{key}_units")
                stated = {f"{k} unit": unit for k, unit in units.items()} if isinstance(units, dict) else {}
                yield from _tables(source, value, [*path, key], about | stated)
            else:
                yield from _tables(source, value, [*path, key], about)
        height = max(map(len, columns.values()), default=0)
        if len(columns := {key: cells for key, cells in columns.items() if len(cells) == height}) > 1:
            yield name, [list(columns), *map(list, zip(*columns.values(), strict=True))], about


def _is_list_of(node: Any, kind: type) -> bool:
    return isinstance(node, list) and bool(node) and all(isinstance(item, kind) for item in node)


def _is_column(node: Any) -> bool:
    return isinstance(node, list) and len(node) > 1 and not any(isinstance(v, dict | list) for v in node)


def _leaves(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            yield prefix + key, value
