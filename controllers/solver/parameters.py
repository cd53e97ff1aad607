"""The numbers of a model that may change between solves, as one vector."""

from typing import Any

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pyomo.common.numeric_types import native_types

from controllers.solver.contents import name_of
from sim.basics.arrays import Array
from sim.basics.errors import InputError

ONE = 0  # the number of the parameter whose value is always 1


class Parameters:
    """Numbers a model's parameters, and holds their values in one array.

    A parameter is an element of a mutable Param, a fixed variable, or a formula in those that is no
    polynomial, such as 1/p. Values are set here and not in Pyomo, which is far slower. So Pyomo's own
    values are out of date until `write` is called.
    """

    def __init__(self, model: Any) -> None:
        self.numbers: dict[int, int] = {}  # by id() of a Pyomo node
        self._nodes: list[Any] = [1.0]  # by number
        self._values = np.ones(1)  # by number
        self._formulas: list[int] = []  # the numbers of those that are computed from others
        self._numbers_of_param: dict[int, Any] = {}  # by id() of a whole Param, in its index's order
        self._is_stale = False  # a value was set or a parameter added since the formulas were computed
        for param in model.component_objects(pyo.Param):
            if param.mutable:
                indices = param.index_set() if param.index_set().isfinite() else list(param)
                numbers = [self.number(param[index]) for index in indices]
                self._numbers_of_param[id(param)] = np.array(numbers, np.intp)

    def number(self, node: Any) -> int:
        """Returns a parameter's place in the vector, and gives it the next one when it is first seen."""
        number = self.numbers.get(id(node))
        if number is None:
            number = len(self._nodes)
            self.numbers[id(node)] = number
            self._nodes.append(node)
            if node.is_expression_type():
                self._formulas.append(number)
            self._is_stale = True
        return number

    def name(self, number: int) -> str:
        """Returns a parameter's name, or a formula's text, for an error message."""
        node = self._nodes[number]
        return f"'{node}'" if number in self._formulas else name_of(node)

    def set(self, param: Any, values: ArrayLike) -> None:
        """Sets a whole mutable Param, in its index's order."""
        numbers = self._numbers_of_param.get(id(param))
        if numbers is None:
            raise InputError(f"{name_of(param)} cannot change. Declare it with vppsim.parameter().")
        self._read_new_nodes()
        self._values[numbers] = values
        self._is_stale = True

    def values(self) -> Array:
        """Returns every parameter's present value, by number. One that has no value is NaN."""
        if self._is_stale:
            self._read_new_nodes()
            for number in self._formulas:
                try:
                    self._values[number] = self._compute(self._nodes[number])
                except (ArithmeticError, TypeError, ValueError):  # such as 1/0, or the root of −1
                    self._values[number] = np.nan
            self._is_stale = False
        return self._values

    def write(self) -> None:
        """Copies the present values into the Pyomo model's Params."""
        for node, value in zip(self._nodes[1:], self.values()[1:].tolist(), strict=True):
            if node.is_parameter_type() and not np.isnan(value):
                node.set_value(value)

    def _read_new_nodes(self) -> None:
        """Extends the vector by Pyomo's values of the parameters that were numbered since the last call."""
        new_nodes = self._nodes[len(self._values) :]
        if new_nodes:
            self._values = np.append(self._values, [_value_in_pyomo(node) for node in new_nodes])

    def _compute(self, formula: Any) -> Any:
        """Evaluates a formula with the values in the vector, where Pyomo would use its own."""
        return formula._apply_operation([self._operand(part) for part in formula.args])

    def _operand(self, node: Any) -> Any:
        if type(node) in native_types or isinstance(node, np.generic):
            return node
        if node.is_expression_type():
            return self._compute(node)
        number = self.numbers.get(id(node))
        return node() if number is None else float(self._values[number])


def _value_in_pyomo(node: Any) -> Any:
    """NaN for a formula, which is computed later, and for a value that is no number."""
    if node.is_expression_type():
        return np.nan
    value = node(exception=False)
    return value if isinstance(value, int | float | np.number | np.bool_) else np.nan
