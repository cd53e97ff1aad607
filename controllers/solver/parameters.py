"""The numbers of a model that may change between solves, as one vector."""

from typing import Any

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pyomo.common.numeric_types import native_types

from controllers.solver.contents import name_of
from sim.basics.arrays import Array
from sim.basics.errors import InputError


class Parameters:
    """Holds mutable Params, fixed variables, and formulas in them that are no polynomials, such as 1/p."""

    def __init__(self, model: Any) -> None:
        self.numbers: dict[int, int] = {}  # by id()
        self._nodes: list[Any] = [1.0]
        self._formulas: list[int] = []
        self._places: dict[int, Any] = {}  # by id() of a Param
        self._values, self._stale = np.ones(1), False
        for parameter in model.component_objects(pyo.Param):
            if parameter.mutable:
                indices = parameter.index_set() if parameter.index_set().isfinite() else list(parameter)
                self._places[id(parameter)] = np.array([self.number(parameter[i]) for i in indices], np.intp)

    def number(self, node: Any) -> int:
        if (number := self.numbers.get(id(node))) is None:
            number = self.numbers[id(node)] = len(self._nodes)
            self._nodes.append(node)
            if node.is_expression_type():
                self._formulas.append(number)
            self._stale = True
        return number

    def name(self, number: int) -> str:
        return f"'{self._nodes[number]}'" if number in self._formulas else name_of(self._nodes[number])

    def set(self, parameter: Any, values: ArrayLike) -> None:
        """Sets a whole Param, in its index's order, without touching Pyomo's own copy."""
        if (places := self._places.get(id(parameter))) is None:
            raise InputError(f"{name_of(parameter)} cannot change. Declare it with vppsim.parameter().")
        self._read_new()
        self._values[places], self._stale = values, True

    def values(self) -> Array:
        if self._stale:
            self._read_new()
            for number in self._formulas:
                try:
                    self._values[number] = self._apply(self._nodes[number])
                except (ArithmeticError, TypeError, ValueError):  # such as 1/0, or the root of −1
                    self._values[number] = np.nan
            self._stale = False
        return self._values

    def write(self) -> None:
        """Brings Pyomo's own copy up to date."""
        for node, value in zip(self._nodes[1:], self.values()[1:].tolist(), strict=True):
            if node.is_parameter_type() and not np.isnan(value):
                node.set_value(value)

    def _read_new(self) -> None:
        if new := self._nodes[len(self._values) :]:
            values = [None if node.is_expression_type() else node(exception=False) for node in new]
            self._values = np.append(self._values, [v if _is_number(v) else np.nan for v in values])

    def _apply(self, formula: Any) -> Any:
        return formula._apply_operation([self._value(part) for part in formula.args])

    def _value(self, node: Any) -> Any:
        if type(node) in native_types or isinstance(node, np.generic):
            return node
        if node.is_expression_type():
            return self._apply(node)
        number = self.numbers.get(id(node))
        return node() if number is None else float(self._values[number])


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number | np.bool_)
