"""A Pyomo model in matrix form, whose numbers follow its parameters by array operations."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike

from controllers.solver.terms import CONSTANT, Expander, Polynomials, Term
from sim.basics.arrays import Array, IntArray


@dataclass(frozen=True)
class Rows:
    """Constraints low ≤ A·x ≤ high, with A in compressed rows."""

    starts: IntArray
    columns: IntArray
    values: Array
    low: Array
    high: Array

    def __len__(self) -> int:
        return len(self.low)

    @cached_property
    def row_of_entry(self) -> IntArray:
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def times(self, x: Array) -> Array:
        return np.asarray(np.bincount(self.row_of_entry, self.values * x[self.columns], len(self)), float)

    def only(self, keep: Any) -> "Rows":
        """The rows where the mask `keep` is true."""
        entries, starts = keep[self.row_of_entry], np.cumsum([0, *np.diff(self.starts)[keep]])
        return Rows(starts, self.columns[entries], self.values[entries], self.low[keep], self.high[keep])


@dataclass(frozen=True)
class Problem:
    """Maximize gain·x + offset, for low ≤ x ≤ high and the rows."""

    gain: Array
    offset: float
    low: Array
    high: Array
    rows: Rows

    def objective(self, x: Array) -> float:
        return float(self.gain @ x) + self.offset


class _RowForms:
    """Rows whose numbers are polynomials in the parameters. A row's constant is moved to its bounds."""

    def __init__(self, rows: Iterable[tuple[list[Term], list[Term] | None, list[Term] | None]]) -> None:
        self._values, self._low, self._high = Polynomials(), Polynomials(), Polynomials()
        starts: list[int] = [0]
        columns: list[int] = []
        for body, low, high in rows:
            entries: dict[int, int] = {}
            for column, factors, value in body:
                if column != CONSTANT:
                    if column not in entries:
                        entries[column] = self._values.add()
                    self._values.include(entries[column], factors, value)
            moved = [(column, factors, -value) for column, factors, value in body if column == CONSTANT]
            _add_bound(self._low, None if low is None else low + moved, -np.inf)
            _add_bound(self._high, None if high is None else high + moved, np.inf)
            columns.extend(entries)
            starts.append(len(columns))
        self._starts, self._columns = np.array(starts, np.int64), np.array(columns, np.int64)
        for polynomials in (self._values, self._low, self._high):
            polynomials.freeze()

    def __call__(self, parameters: Array) -> Rows:
        values, low, high = self._values(parameters), self._low(parameters), self._high(parameters)
        return Rows(self._starts, self._columns, values, low, high)


def _add_bound(bounds: Polynomials, terms: list[Term] | None, absent: float) -> None:
    entry = bounds.add(absent if terms is None else 0.0)
    for _, factors, value in terms or ():
        bounds.include(entry, factors, value)


class Matrix:
    """The compiled form of a linear Pyomo model. Its structure is read once; its parameters may change."""

    def __init__(self, model: Any) -> None:
        self.variables: list[Any] = []
        self.parameter_data: list[Any] = []
        self._places: dict[int, slice] = {}  # by id() of a Var or Param
        for variable in model.component_objects(pyo.Var):
            self._place(variable, self.variables, 0)
        for parameter in model.component_objects(pyo.Param):
            if parameter.mutable:
                self._place(parameter, self.parameter_data, 1)
        self.parameters = np.ones(len(self.parameter_data) + 1)
        self.read_parameters()
        column = {id(variable): number for number, variable in enumerate(self.variables)}
        self._expand = Expander(column, {id(data): n for n, data in enumerate(self.parameter_data, 1)})
        self._readers: dict[int, _RowForms] = {}

        # Either/or rules: a pair of columns, a binary and some rows for each step.
        rules = [block.either_or for block in model.block_data_objects() if hasattr(block, "either_or")]
        pairs = [(rule, t) for rule in rules for t in rule.mode]
        self.pairs = np.array(
            [[column[id(v[t])] for v in (rule.first, rule.second, rule.mode)] for rule, t in pairs], np.int64
        ).reshape(-1, 3)
        self._pair_constraints = [[rows[t] for rows in rule.rows] for rule, t in pairs]
        lazy = {id(rows) for rule in rules for rows in rule.rows}
        self.constraints = [
            row
            for rows in model.component_objects(pyo.Constraint, active=True)
            if id(rows) not in lazy
            for row in rows.values()
            if row.active
        ]
        self._rows = self._compile(self.constraints)
        integers = [number for number, variable in enumerate(self.variables) if variable.is_integer()]
        self.integers: IntArray = np.setdiff1d(np.array(integers, np.int64), self.pairs[:, 2])
        self._compile_bounds()
        self._compile_objective(model)

    def _place(self, component: Any, into: list[Any], shift: int) -> None:
        self._places[id(component)] = slice(len(into) + shift, len(into) + shift + len(component))
        into.extend(component.values())

    def _compile(self, constraints: list[Any]) -> _RowForms:
        def terms(bound: Any) -> list[Term] | None:
            return None if bound is None else self._expand(bound)

        bounded = (constraint.to_bounded_expression() for constraint in constraints)
        return _RowForms((self._expand(body), terms(low), terms(high)) for low, body, high in bounded)

    def _compile_bounds(self) -> None:
        self._low, self._high = Polynomials(), Polynomials()
        for variable in self.variables:
            if variable.fixed:
                low = high = variable.value
            elif variable.is_binary():
                # Pyomo would wrap a bound in max() with the domain's.
                low, high = (
                    (0 if variable._lb is None else variable._lb),
                    (1 if variable._ub is None else variable._ub),
                )
            else:
                low, high = variable.lower, variable.upper
            _add_bound(self._low, None if low is None else self._expand(low), -np.inf)
            _add_bound(self._high, None if high is None else self._expand(high), np.inf)
        self._low.freeze()
        self._high.freeze()

    def _compile_objective(self, model: Any) -> None:
        (objective,) = model.component_data_objects(pyo.Objective, active=True)
        self.sign = 1.0 if objective.sense == pyo.maximize else -1.0
        self._gain = Polynomials()
        for _ in range(len(self.variables) + 1):  # the last entry is the constant
            self._gain.add()
        for column, factors, value in self._expand(objective.expr):
            self._gain.include(column % (len(self.variables) + 1), factors, self.sign * value)
        self._gain.freeze()

    def set(self, parameter: Any, values: ArrayLike) -> None:
        """Sets a whole Param, in its index's order, without touching Pyomo's own copy."""
        self.parameters[self._places[id(parameter)]] = values

    def read_parameters(self) -> None:
        self.parameters[1:] = [data.value for data in self.parameter_data]

    def write_parameters(self) -> None:
        for data, value in zip(self.parameter_data, self.parameters[1:].tolist(), strict=True):
            data.set_value(value)

    def problem(self) -> Problem:
        """The model at the present parameter values, less its either/or rows."""
        gain, values = self._gain(self.parameters), self.parameters
        return Problem(gain[:-1], float(gain[-1]), self._low(values), self._high(values), self._rows(values))

    @cached_property
    def _pair_rows(self) -> tuple[_RowForms, IntArray]:
        owners = np.repeat(np.arange(len(self.pairs)), [len(rows) for rows in self._pair_constraints])
        return self._compile([row for rows in self._pair_constraints for row in rows]), owners

    def pair_rows(self, wanted: Any) -> Rows:
        """The either/or rows of the pairs where the mask `wanted` is true."""
        forms, owners = self._pair_rows
        return forms(self.parameters).only(wanted[owners])

    def value(self, component: Any, x: Array) -> Array:
        """A Var's or an Expression's values at the solution `x`, in its index's order."""
        if component.ctype is pyo.Var:
            return x[self._places[id(component)]]
        if id(component) not in self._readers:
            self._readers[id(component)] = _RowForms(
                (self._expand(e.expr), [], None) for e in component.values()
            )
        rows = self._readers[id(component)](self.parameters)
        return rows.times(x) - rows.low
