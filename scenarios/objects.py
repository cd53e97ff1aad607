"""Python objects and classes, in the keys that otherwise take `file.py:ClassName`."""

from collections.abc import Iterator
from typing import Any

from scenarios.document import Document, copy_tables
from scenarios.files import OBJECT

Place = tuple[str, ...]  # a table, such as ("controller",) or ("forecast", "price")


def take_objects(document: Document) -> tuple[Document, dict[Place, Any]]:
    """A copy in which a name stands for each controller and forecaster object, and those objects."""
    named, objects = copy_tables(document), {}
    for place, table, key, method in _places(named):
        if callable(getattr(own := table.get(key), method, None)):
            objects[place] = own
            table[key] = f"{OBJECT}:{(own if isinstance(own, type) else type(own)).__name__}"
    return named, objects


def _places(document: Document) -> Iterator[tuple[Place, dict[str, Any], str, str]]:
    if isinstance(control := document.get("controller"), dict):
        yield ("controller",), control, "kind", "decide"
    for name, entry in forecasts.items() if isinstance(forecasts := document.get("forecast"), dict) else ():
        if isinstance(entry, dict):
            yield ("forecast", name), entry, "method", "forecast"
