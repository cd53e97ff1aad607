"""Python objects and classes, in the keys that otherwise take `file.py:ClassName`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from scenarios.document import Document, copy_tables
from scenarios.files import OBJECT

Place = tuple[str, ...]  # a table, such as ("controller",) or ("forecast", "price")


class _Slot(NamedTuple):
    """A key that may hold a user's object. Such an object needs no base class, only the right method."""

    place: Place
    table: dict[str, Any]
    key: str
    method: str


def take_objects(document: Document) -> tuple[Document, dict[Place, Any]]:
    """Takes the user's controller and forecaster objects out of a document, so that it can be validated.

    Returns a copy in which a name stands for each of them, and the objects by their table.
    """
    named = copy_tables(document)
    objects = {}
    for slot in _slots(named):
        given = slot.table.get(slot.key)
        if callable(getattr(given, slot.method, None)):
            objects[slot.place] = given
            given_class = given if isinstance(given, type) else type(given)
            slot.table[slot.key] = f"{OBJECT}:{given_class.__name__}"
    return named, objects


def _slots(document: Document) -> Iterator[_Slot]:
    controller = document.get("controller")
    if isinstance(controller, dict):
        yield _Slot(("controller",), controller, "kind", "decide")
    forecasts = document.get("forecast")
    if isinstance(forecasts, dict):
        for name, entry in forecasts.items():
            if isinstance(entry, dict):
                yield _Slot(("forecast", name), entry, "method", "forecast")
