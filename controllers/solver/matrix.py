"""Compiles a Pyomo model once, so that each solve gets its numbers by a few array operations.

From one solve to the next only a model's parameters change: prices, forecasts, states of charge. Every number
in the linear problem is a polynomial in those parameters, and the polynomials never change. So:

1. `parameters.py` numbers the parameters, and keeps their values in one vector.
2. `terms.py` numbers the variables as columns, and expands each Pyomo expression into terms.
3. `forms.py` files the terms by the coefficient, bound or gain that they add to.
4. For each solve, `Matrix.problem` evaluates those polynomials into a `Problem`. It refuses numbers that no
   solver can resolve, and names the Pyomo component that they come from.

An either/or rule, such as "charge or discharge, but not both", costs a binary and some rows in every step.
Most optima obey it anyway. So those rows are left out of the problem, as lazy constraints, and `search.py`
asks for them in the steps where a solution breaks the rule.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from math import isnan
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pyomo.core as pyo

from controllers.solver.contents import Domain, domain_of, name_of, objective_of, refuse_unsolvable, sides_of
from controllers.solver.forms import PolynomialRows, PolynomialVector, RowTerms
from controllers.solver.parameters import Parameters
from controllers.solver.problem import INFINITE_BOUND, NEGLIGIBLE, ZERO, Problem, Rows
from controllers.solver.sos import restate_with_binaries, special_sets
from controllers.solver.terms import CONSTANT, Expander, Term
from sim.basics.arrays import Array, IntArray, Mask
from sim.basics.errors import InputError, RunError
from sim.parts.blocks import EitherOr

_MAX_COEFFICIENT = 1e10
_MAX_GAIN_RATIO = 1e15  # a float has about 16 digits, so a smaller gain would vanish in the objective's sum
_ANY_REAL = Domain(-np.inf, np.inf, is_integer=False)


@dataclass(frozen=True)
class ExclusivePairs:
    """The columns of the lazy either/or rules. Each array has one element for each rule and step."""

    first: IntArray
    second: IntArray
    mode: IntArray  # the binary, which is 1 where `first` may be positive and 0 where `second` may

    def __len__(self) -> int:
        return len(self.mode)

    def overlap(self, x: Array) -> Array:
        """Returns the smaller side of each pair at `x`, which is 0 where the rule holds."""
        return np.asarray(np.minimum(x[self.first], x[self.second]))


class _Pair(NamedTuple):
    """One step of an either/or rule: its three columns and its Pyomo constraints."""

    first: int
    second: int
    mode: int
    constraints: list[Any]


class _FeasibleRegion(NamedTuple):
    """The bounds and rows of a problem, with the values of the parameters that they depend on."""

    inputs: Array
    low: Array
    high: Array
    rows: Rows


class _Reader(NamedTuple):
    """How to get a Var's or an Expression's values from a solution."""

    component: Any  # kept alive here, so that no other object takes its id()
    source: IntArray | PolynomialRows


class Matrix:
    """The compiled form of a linear Pyomo model. Its structure is read once; its parameters may change.

    Attributes:
        parameters: The present values of the model's parameters.
        variables: The Pyomo variable of each column.
        constraints: The Pyomo constraint of each row.
        integers: The integer columns, but for the binaries of `pairs`.
        pairs: The either/or rules that are left out of the problem.
        pair_constraints: The Pyomo constraints of those rules.
        greatest_coefficient: The greatest size of a coefficient in the latest problem.
    """

    def __init__(self, model: Any) -> None:
        refuse_unsolvable(model)
        self.parameters = Parameters(model)
        self._expander = Expander(self.parameters)
        self.variables = self._expander.variables
        self.greatest_coefficient = 0.0
        self._readers: dict[int, _Reader] = {}  # by id() of the component
        self._region: _FeasibleRegion | None = None
        self._blocks = [model]
        sets = special_sets(model)
        if sets:
            self._blocks.append(restate_with_binaries(sets))

        for variable in self._active(pyo.Var):
            self._expander.column(variable)
        self._objective = objective_of(model)
        objective_terms = [] if self._objective is None else self._expander.expand(self._objective.expr)
        self._compile_rows(model, objective_columns={column for column, _, _ in objective_terms})
        self._expander.refuses_new_columns = True
        if not self.variables:
            raise InputError("The model has no variables.")
        self._compile_columns()
        self._compile_objective(objective_terms)

    # Compiling, which happens once.

    def _active(self, kind: type) -> list[Any]:
        return [data for block in self._blocks for data in block.component_data_objects(kind, active=True)]

    def _compile_rows(self, model: Any, objective_columns: set[int]) -> None:
        """Compiles every constraint but those of the either/or rules that can be lazy.

        A rule cannot be lazy in a step whose binary appears in the objective or in an ordinary row. Its rows
        then become ordinary rows, which may in turn use the binary of another rule.
        """
        every_constraint = self._active(pyo.Constraint)
        pairs = self._either_or_pairs(model)
        while True:
            self.pair_constraints = [row for pair in pairs for row in pair.constraints]
            lazy = {id(row) for row in self.pair_constraints}
            self.constraints = [row for row in every_constraint if id(row) not in lazy]
            self._rows = self._compile(self.constraints)
            modes = np.array([pair.mode for pair in pairs], np.int64)
            is_used = np.isin(modes, np.append(self._rows.columns, list(objective_columns)))
            if not is_used.any():
                break
            pairs = [pair for pair, used in zip(pairs, is_used, strict=True) if not used]
        self.pairs = ExclusivePairs(
            first=np.array([pair.first for pair in pairs], np.int64),
            second=np.array([pair.second for pair in pairs], np.int64),
            mode=modes,
        )
        self._pair_of_row = np.repeat(np.arange(len(pairs)), [len(pair.constraints) for pair in pairs])

    def _either_or_pairs(self, model: Any) -> list[_Pair]:
        """Returns each step of each either/or rule, unless its binary is fixed or a row is switched off."""
        column = self._expander.column
        pairs = []
        for block in model.block_data_objects(active=True):
            rule = getattr(block, "either_or", None)
            if not isinstance(rule, EitherOr):
                continue
            for step in rule.mode:
                constraints = [rows[step] for rows in rule.rows if step in rows and rows[step].active]
                if rule.mode[step].fixed or len(constraints) < len(rule.rows):
                    continue
                first = column(rule.first[step])
                second = column(rule.second[step])
                pairs.append(_Pair(first, second, column(rule.mode[step]), constraints))
        return pairs

    def _compile(self, constraints: list[Any]) -> PolynomialRows:
        return PolynomialRows(map(self._row_terms, constraints))

    def _row_terms(self, constraint: Any) -> RowTerms:
        low, body, high = sides_of(constraint)
        return self._expander.expand(body), self._bound_terms(low), self._bound_terms(high)

    def _bound_terms(self, bound: Any) -> list[Term] | None:
        return None if bound is None else self._expander.expand(bound)

    def _compile_columns(self) -> None:
        """Compiles each variable's bounds, and notes its domain. A fixed variable is bounded to its value."""
        self._low = PolynomialVector()
        self._high = PolynomialVector()
        known_domains: dict[int, Domain] = {}  # by id() of a Pyomo domain
        domains = []
        for variable in self.variables:
            if variable.fixed:
                low = high = variable
                domains.append(_ANY_REAL)
            else:
                # Pyomo's `lower` and `upper` would wrap these in a max() with the domain's bounds.
                low = variable._lb
                high = variable._ub
                key = id(variable.domain)
                if key not in known_domains:
                    known_domains[key] = domain_of(variable)
                domains.append(known_domains[key])
            self._low.append_bound(self._bound_terms(low), -np.inf)
            self._high.append_bound(self._bound_terms(high), np.inf)
        self._low.freeze()
        self._high.freeze()
        self._domain_low, self._domain_high, is_integer = np.array(domains).T.copy()
        self.integers: IntArray = np.setdiff1d(np.flatnonzero(is_integer), self.pairs.mode)

    def _compile_objective(self, terms: list[Term]) -> None:
        """Compiles a gain for each column, and then the objective's constant. A cost is a negative gain."""
        sign = 1.0 if terms and self._objective.sense == pyo.maximize else -1.0
        self._gain = PolynomialVector()
        for _ in self.variables:
            self._gain.append()
        constant_entry = self._gain.append()
        for column, factors, weight in terms:
            self._gain.add_term(constant_entry if column == CONSTANT else column, factors, sign * weight)
        self._gain.freeze()

    @cached_property
    def _lazy_rows(self) -> PolynomialRows:
        return self._compile(self.pair_constraints)

    @cached_property
    def _region_parameters(self) -> IntArray:
        """The numbers of the parameters on which bounds and rows depend."""
        vectors = (self._low, self._high, self._rows.coefficients, self._rows.low, self._rows.high)
        return np.unique(np.concatenate([vector.factors.ravel() for vector in vectors]))

    # Evaluating, which happens at each solve.

    @np.errstate(invalid="ignore", over="ignore")
    def problem(self) -> Problem:
        """Returns the model at the present parameter values, without its lazy either/or rows."""
        values = self.parameters.values()
        gain = self._gain.evaluate(values)
        # Often only prices have changed, and the bounds and rows of the last solve still hold.
        inputs = values[self._region_parameters]
        if self._region is None or not np.array_equal(self._region.inputs, inputs):
            self._region = self._feasible_region(inputs)
        problem = Problem(gain[:-1], float(gain[-1]), self._region.low, self._region.high, self._region.rows)
        if not np.isfinite(gain).all() or problem.gain_ratio > _MAX_GAIN_RATIO:
            suspects = problem.gain if np.isfinite(problem.offset) else gain
            entry = int(np.abs(suspects).argmax())
            owner = self.variables[entry] if entry < len(self.variables) else self._objective
            self._refuse(self._gain, entry, f"The cost of {name_of(owner)}")
        return problem

    def pair_rows(self, wanted: Mask) -> Rows:
        """Returns the either/or rows of the pairs where `wanted` is true."""
        return self._evaluate_rows(self._lazy_rows, self.pair_constraints).only(wanted[self._pair_of_row])

    def _feasible_region(self, inputs: Array) -> _FeasibleRegion:
        low, high = self._evaluate_bounds(self._low, self._high, self.variables)
        low = np.maximum(low, self._domain_low)
        high = np.minimum(high, self._domain_high)
        low[self.integers] = np.ceil(low[self.integers] - ZERO) + 0.0  # adding 0 turns −0 into 0
        high[self.integers] = np.floor(high[self.integers] + ZERO)
        self._column_bounds = (low, high)
        rows = self._evaluate_rows(self._rows, self.constraints)

        # The upper bounds of a pair are the big-M coefficients of its lazy rows.
        big_m = float(high[np.concatenate([self.pairs.first, self.pairs.second])].max(initial=0.0))
        if big_m > _MAX_COEFFICIENT:
            self._evaluate_rows(self._lazy_rows, self.pair_constraints)  # refuses the row by name
        self.greatest_coefficient = max(self._rows.greatest_checked, big_m)
        return _FeasibleRegion(inputs, low, high, rows)

    def _evaluate_bounds(
        self, lows: PolynomialVector, highs: PolynomialVector, owners: list[Any]
    ) -> tuple[Array, Array]:
        """Returns the lower and upper bounds of `owners`. Refuses NaN, and infinity on the wrong side."""
        values = self.parameters.values()
        low = lows.evaluate(values)
        high = highs.evaluate(values)
        for vector, is_usable in ((lows, low < INFINITE_BOUND), (highs, high > -INFINITE_BOUND)):
            if not is_usable.all():
                entry = int(is_usable.argmin())
                self._refuse(vector, entry, f"A bound of {name_of(owners[entry])}")
        return np.where(low > -INFINITE_BOUND, low, -np.inf), np.where(high < INFINITE_BOUND, high, np.inf)

    def _evaluate_rows(self, rows: PolynomialRows, constraints: list[Any]) -> Rows:
        coefficients = rows.coefficients.evaluate(self.parameters.values())
        if coefficients is not rows.checked:
            coefficients = self._check_coefficients(rows, coefficients, constraints)
        low, high = self._evaluate_bounds(rows.low, rows.high, constraints)
        return Rows(rows.starts, rows.columns, coefficients, low, high)

    def _check_coefficients(self, rows: PolynomialRows, coefficients: Array, constraints: list[Any]) -> Array:
        """Returns the coefficients with rounding noise set to 0. Refuses any that are too huge or tiny."""
        sizes = np.abs(coefficients)
        is_usable = sizes <= _MAX_COEFFICIENT
        is_tiny = (sizes <= NEGLIGIBLE) & (sizes > 0)
        if is_tiny.any():
            # A tiny coefficient is noise, unless its variable has a bound so wide that the product matters.
            bound_sizes = np.abs([side[rows.columns[is_tiny]] for side in self._column_bounds])
            widest_bound = np.where(bound_sizes < np.inf, bound_sizes, 0.0).max(axis=0)
            is_usable[is_tiny] = sizes[is_tiny] * widest_bound <= ZERO
            coefficients = np.where(is_tiny, 0.0, coefficients)
        if not is_usable.all():
            entry = int(is_usable.argmin())
            constraint = constraints[int(np.searchsorted(rows.starts, entry, "right")) - 1]
            variable = self.variables[rows.columns[entry]].getname()
            self._refuse(rows.coefficients, entry, f"The coefficient of {variable} in {name_of(constraint)}")
        rows.checked = coefficients
        rows.greatest_checked = float(sizes.max(initial=0.0))
        return coefficients

    def _refuse(self, vector: PolynomialVector, entry: int, what: str) -> NoReturn:
        """Raises the error for an unusable number: it blames a parameter that is not finite, if any is."""
        values = self.parameters.values()
        for number in vector.parameters_of(entry):
            if not np.isfinite(values[number]):
                raise RunError(f"The model's parameter {self.parameters.name(number)} is not finite.")
        size = abs(vector.evaluate(values)[entry])
        raise InputError(
            f"{what} is {size:g}, which no solver can resolve beside ordinary numbers. "
            "Use a less extreme value."
        )

    # Reading a solution.

    def value(self, component: Any, x: Array) -> Array:
        """Returns a Var's or an Expression's values at the solution `x`, in its index's order."""
        if id(component) not in self._readers:
            self._readers[id(component)] = self._new_reader(component)
        source = self._readers[id(component)].source
        if isinstance(source, np.ndarray):
            return x[source]
        values = source.above_low(self.parameters.values(), x)
        if isnan(values.sum()):
            raise RunError(f"{name_of(component)} uses a parameter that is not finite.")
        return values

    def _new_reader(self, component: Any) -> _Reader:
        if component.ctype is pyo.Var:
            columns = [self._expander.column(variable) for variable in component.values()]
            return _Reader(component, np.array(columns, np.int64))
        return _Reader(component, self.compile_expressions(component.values()))

    def compile_expressions(self, expressions: Iterable[Any]) -> PolynomialRows:
        """Returns the row "expression ≥ 0" for each, which exceeds its bound by the expression's value."""
        return PolynomialRows((self._expander.expand(expression), [], None) for expression in expressions)
