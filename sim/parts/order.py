"""An order of parts that depends neither on their names nor on where they stand in the scenario file."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

_Number = tuple[str, float]  # a key's dotted path, and its value
_Text = tuple[str, str]


def by_settings(parts: Mapping[str, BaseModel]) -> list[str]:
    """Returns the parts' names, sorted by their numbers, key by key in the alphabet's order, larger first.

    Where all numbers are equal, the texts decide, such as the names of series. Twins keep their order.
    Another unit of money changes no comparison, since only values of the same key are compared.
    """
    return sorted(parts, key=lambda name: _sort_key(parts[name]))


def _sort_key(settings: BaseModel) -> tuple[list[_Number], list[_Text]]:
    values = list(_values("", settings))
    numbers = [(path, -value) for path, value in values if not isinstance(value, str)]
    texts = [(path, value) for path, value in values if isinstance(value, str)]
    return numbers, texts


def _values(path: str, value: Any) -> Iterator[tuple[str, float | str]]:
    """Yields every number and text within a value, with its path. The names of inner tables are left out."""
    if isinstance(value, int | float | str):
        yield path, value
    elif isinstance(value, BaseModel):
        for key in sorted(type(value).model_fields):
            yield from _values(f"{path}.{key}", getattr(value, key))
    elif isinstance(value, list | tuple):
        for element in value:
            yield from _values(path, element)
    elif isinstance(value, Mapping):
        tables = {name: table for name, table in value.items() if isinstance(table, BaseModel)}
        for name in by_settings(tables):
            yield from _values(path, tables[name])
