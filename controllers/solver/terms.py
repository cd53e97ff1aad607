"""Multiplies Pyomo expressions out into terms, which numpy can evaluate for any parameter values.

Pyomo holds an expression as a tree, and walking it is slow. So each tree is walked once, into a flat list of
terms. A term is a number, times some parameters, times at most one variable:

    hours * (price[t] - 3) * sell[t] + fee

    column      factors               weight
    sell[t]     (hours, price[t])        1
    sell[t]     (hours,)                -3
    CONSTANT    (fee,)                   1

A variable is given by its column in the problem, and a parameter by its number in `Parameters`. A part that
has no free variable but is no polynomial, such as 1/efficiency, becomes a parameter of its own. Anything
that is not linear in the free variables is refused.
"""

from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import identify_variables
from pyomo.core.expr import numeric_expr as nodes

from controllers.solver.contents import name_of
from controllers.solver.parameters import Parameters
from sim.basics.errors import InputError

CONSTANT = -1  # the column of a term that has no variable
_NUMBERS = (int, float, np.number, np.bool_)

# (column, factors, weight). A plain tuple is the quickest to make, and a year has a million terms.
Term = tuple[int, tuple[int, ...], float]


def _has_free_variable(node: Any) -> bool:
    return any(True for _ in identify_variables(node, include_fixed=False))


class Expander:
    """Expands the expressions of one model into terms, and numbers its variables as columns."""

    def __init__(self, parameters: Parameters) -> None:
        self.variables: list[Any] = []  # by column
        self.refuses_new_columns = False  # set once the problem's shape is settled
        self._parameters = parameters
        self._columns: dict[int, int] = {}  # by id() of a variable

    def column(self, variable: Any) -> int:
        """Returns a variable's column, and gives it the next free one when it is first seen."""
        column = self._columns.get(id(variable))
        if column is None:
            if self.refuses_new_columns:
                raise InputError(f"{name_of(variable)} has no value, since no active constraint uses it.")
            column = len(self.variables)
            self._columns[id(variable)] = column
            self.variables.append(variable)
        return column

    def expand(self, node: Any) -> list[Term]:
        """Returns the terms whose sum is the expression `node`."""
        # The commonest cases come first: a number, a known variable, a known parameter, a sum, a product.
        if type(node) is float or type(node) is int:
            return [(CONSTANT, (), float(node))] if node else []
        column = self._columns.get(id(node))
        if column is not None and not node.fixed:
            return [(column, (), 1.0)]
        parameter = self._parameters.numbers.get(id(node))
        if parameter is not None:
            return [(CONSTANT, (parameter,), 1.0)]
        if isinstance(node, nodes.SumExpression):
            terms = []
            for part in node.args:
                terms += self.expand(part)
            return terms
        if isinstance(node, nodes.ProductExpression):
            return self._expand_product(node, *node.args)
        return self._expand_other(node)

    def _expand_product(self, node: Any, left: Any, right: Any) -> list[Term]:
        """Multiplies each term of `left` by each term of `right`. `node` is for the error message."""
        right_terms = self.expand(right)
        terms = []
        for left_column, left_factors, left_weight in self.expand(left):
            for right_column, right_factors, right_weight in right_terms:
                if left_column != CONSTANT and right_column != CONSTANT:
                    raise InputError(f"The model must be linear, but '{node}' multiplies two variables.")
                column = right_column if left_column == CONSTANT else left_column
                terms.append((column, left_factors + right_factors, left_weight * right_weight))
        return terms

    def _expand_other(self, node: Any) -> list[Term]:
        if isinstance(node, _NUMBERS):
            return self.expand(float(node))
        if isinstance(node, nodes.NegationExpression):
            return [(column, factors, -weight) for column, factors, weight in self.expand(node.args[0])]
        if node is None:
            raise InputError("The model uses an Expression that is empty.")
        if node.is_named_expression_type():
            return self.expand(node.expr)
        if node.is_constant():
            return self.expand(float(node()))
        if isinstance(node, nodes.DivisionExpression) and not _has_free_variable(node.args[1]):
            return self._expand_quotient(node, *node.args)
        if not _has_free_variable(node):
            return [(CONSTANT, (self._parameters.number(node),), 1.0)]
        if node.is_variable_type() and node.ctype is pyo.Var:
            return [(self.column(node), (), 1.0)]
        if isinstance(node, nodes.Expr_ifExpression) and not _has_free_variable(node.args[0]):
            condition, if_true, if_false = node.args
            holds = nodes.Expr_ifExpression((condition, 1, 0))
            return self.expand(holds * if_true + (1 - holds) * if_false)
        raise InputError(f"The model must be linear in its variables, but '{node}' is not.")

    def _expand_quotient(self, node: Any, dividend: Any, divisor: Any) -> list[Term]:
        if isinstance(divisor, int | float):
            return [(column, factors, weight / divisor) for column, factors, weight in self.expand(dividend)]
        return self._expand_product(node, dividend, nodes.PowExpression((divisor, -1)))
