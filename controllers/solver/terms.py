"""Reads Pyomo expressions once, into terms that numpy can evaluate for any parameter values."""

from array import array
from itertools import zip_longest
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import identify_variables
from pyomo.core.expr import numeric_expr as nodes

from controllers.solver.contents import name_of
from controllers.solver.parameters import Parameters
from sim.basics.arrays import Array
from sim.basics.errors import InputError

CONSTANT = -1  # the column of a term that has no variable
_NUMBERS = (int, float, np.number, np.bool_)

# A coefficient, times some parameters, times at most one variable.
Term = tuple[int, tuple[int, ...], float]


def _varies(node: Any) -> bool:
    return any(True for _ in identify_variables(node, include_fixed=False))


class Expander:
    """Multiplies out an expression that is linear in its free variables, and numbers them as columns."""

    def __init__(self, parameters: Parameters) -> None:
        self.variables: list[Any] = []
        self.closed = False  # to new columns
        self._parameters = parameters
        self._columns: dict[int, int] = {}  # by id()

    def column(self, variable: Any) -> int:
        if (column := self._columns.get(id(variable))) is None:
            if self.closed:
                raise InputError(f"{name_of(variable)} has no value, since no active constraint uses it.")
            column = self._columns[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return column

    def __call__(self, node: Any) -> list[Term]:
        if type(node) is float or type(node) is int:
            return [(CONSTANT, (), float(node))] if node else []
        if (column := self._columns.get(id(node))) is not None and not node.fixed:
            return [(column, (), 1.0)]
        if (parameter := self._parameters.numbers.get(id(node))) is not None:
            return [(CONSTANT, (parameter,), 1.0)]
        if isinstance(node, nodes.SumExpression):
            terms = []
            for part in node.args:
                terms += self(part)
            return terms
        if isinstance(node, nodes.ProductExpression):
            return self._product(node, *node.args)
        if isinstance(node, _NUMBERS):
            return self(float(node))
        if isinstance(node, nodes.NegationExpression):
            return [(column, factors, -value) for column, factors, value in self(node.args[0])]
        if node is None:
            raise InputError("The model uses an Expression that is empty.")
        if node.is_named_expression_type():
            return self(node.expr)
        if node.is_constant():
            return self(float(node()))
        if isinstance(node, nodes.DivisionExpression) and not _varies(divisor := node.args[1]):
            if isinstance(divisor, int | float):
                return [(column, factors, value / divisor) for column, factors, value in self(node.args[0])]
            return self._product(node, node.args[0], nodes.PowExpression((divisor, -1)))
        if not _varies(node):
            return [(CONSTANT, (self._parameters.number(node),), 1.0)]
        if node.is_variable_type() and node.ctype is pyo.Var:
            return [(self.column(node), (), 1.0)]
        if isinstance(node, nodes.Expr_ifExpression) and not _varies(test := node.args[0]):
            holds = nodes.Expr_ifExpression((test, 1, 0))
            return self(holds * node.args[1] + (1 - holds) * node.args[2])
        raise InputError(f"The model must be linear in its variables, but '{node}' is not.")

    def _product(self, node: Any, left: Any, right: Any) -> list[Term]:
        others, terms = self(right), []
        for column, factors, value in self(left):
            for other_column, other_factors, other_value in others:
                if column != CONSTANT and other_column != CONSTANT:
                    raise InputError(f"The model must be linear, but '{node}' multiplies two variables.")
                one = other_column if column == CONSTANT else column
                terms.append((one, factors + other_factors, value * other_value))
        return terms


class Polynomials:
    """A vector whose entries are polynomials in the parameters."""

    def __init__(self) -> None:
        # Typed arrays, since a year has a million terms.
        self._base, self._entries, self._weights = array("d"), array("q"), array("d")
        self._factor_rows: list[array[int]] = []

    def add(self, start: float = 0.0) -> int:
        """Appends an entry and returns its place."""
        self._base.append(start)
        return len(self._base) - 1

    def include(self, entry: int, factors: tuple[int, ...], value: float) -> None:
        if factors:
            # Parameter 0 is the number 1, which pads terms of lower degree.
            while len(self._factor_rows) < len(factors):
                self._factor_rows.append(array("q", bytes(8 * len(self._entries))))
            for row, factor in zip_longest(self._factor_rows, factors, fillvalue=0):
                row.append(factor)  # type: ignore[union-attr]
            self._entries.append(entry)
            self._weights.append(value)
        else:
            self._base[entry] += value

    def freeze(self) -> "Polynomials":
        self.base, self.entries = np.asarray(self._base, float), np.asarray(self._entries, np.intp)
        self._values = np.asarray(self._weights, float)
        self.factors = np.array(self._factor_rows, np.intp).reshape(len(self._factor_rows), len(self.entries))
        self._factor_rows = []
        return self

    def factors_of(self, entry: int) -> list[int]:
        return [int(factor) for factor in self.factors[:, self.entries == entry].flat]

    def __call__(self, parameters: Array) -> Array:
        if not self.entries.size:
            return self.base
        values = self._values
        for factors in self.factors:
            values = values * parameters[factors]
        return np.asarray(self.base + np.bincount(self.entries, values, len(self.base)))
