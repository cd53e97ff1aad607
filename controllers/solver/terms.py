"""Reads Pyomo expressions once, into terms that numpy can evaluate for any parameter values."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pyomo.core.expr import numeric_expr as nodes

from sim.basics.arrays import Array
from sim.basics.errors import InputError

CONSTANT = -1  # the column of a term that has no variable

# A coefficient, times some parameters, times at most one variable.
Term = tuple[int, tuple[int, ...], float]


class Expander:
    """Multiplies out an expression that is linear in variables and polynomial in parameters."""

    def __init__(self, columns: Mapping[int, int], parameters: Mapping[int, int]) -> None:
        self._columns, self._parameters = columns, parameters  # both by id()

    def __call__(self, node: Any) -> list[Term]:
        if (column := self._columns.get(id(node))) is not None:
            return [(column, (), 1.0)]
        if (parameter := self._parameters.get(id(node))) is not None:
            return [(CONSTANT, (parameter,), 1.0)]
        if isinstance(node, int | float | np.number):
            return [(CONSTANT, (), float(node))] if node else []
        if isinstance(node, nodes.SumExpression):
            return [term for part in node.args for term in self(part)]
        if isinstance(node, nodes.ProductExpression):
            return list(self._product(node))
        if isinstance(node, nodes.NegationExpression):
            return [(column, factors, -value) for column, factors, value in self(node.args[0])]
        if node.is_named_expression_type():
            return self(node.expr)
        if node.is_constant():
            return self(float(node()))
        if isinstance(node, nodes.DivisionExpression) and isinstance(node.args[1], int | float):
            return [(column, factors, value / node.args[1]) for column, factors, value in self(node.args[0])]
        raise InputError(
            f"The model cannot use '{node}'. Only sums and products are allowed in a block; "
            "work out anything else in parameters()."
        )

    def _product(self, node: Any) -> Iterator[Term]:
        right = self(node.args[1])
        for column, factors, value in self(node.args[0]):
            for other_column, other_factors, other_value in right:
                if column != CONSTANT and other_column != CONSTANT:
                    raise InputError(f"The model must be linear, but '{node}' multiplies two variables.")
                yield max(column, other_column), factors + other_factors, value * other_value


class Polynomials:
    """A vector whose entries are polynomials in the parameters."""

    def __init__(self) -> None:
        self._base: list[float] = []
        self._terms: list[tuple[int, tuple[int, ...], float]] = []

    def add(self, start: float = 0.0) -> int:
        """Appends an entry and returns its place."""
        self._base.append(start)
        return len(self._base) - 1

    def include(self, entry: int, factors: tuple[int, ...], value: float) -> None:
        if factors:
            self._terms.append((entry, factors, value))
        else:
            self._base[entry] += value

    def freeze(self) -> "Polynomials":
        degree = max((len(factors) for _, factors, _ in self._terms), default=0)
        self.base = np.array(self._base, float)
        self.entries = np.array([entry for entry, _, _ in self._terms], np.intp)
        self._values = np.array([value for _, _, value in self._terms], float)
        # Parameter 0 is the number 1, which pads terms of lower degree.
        padded = [factors + (0,) * (degree - len(factors)) for _, factors, _ in self._terms]
        self._factors = np.array(padded, np.intp).reshape(len(padded), degree).T.copy()
        self._base, self._terms = [], []
        return self

    def __call__(self, parameters: Array) -> Array:
        if not self.entries.size:
            return self.base
        values = self._values
        for factors in self._factors:
            values = values * parameters[factors]
        return np.asarray(self.base + np.bincount(self.entries, values, len(self.base)))
