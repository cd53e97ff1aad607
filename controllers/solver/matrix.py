"""A Pyomo model in matrix form, whose numbers follow its parameters by array operations."""

from functools import cached_property
from math import isnan
from typing import Any, NoReturn

import numpy as np
import pyomo.core as pyo

from controllers.solver.contents import bounded, domain_of, name_of, objective_of, refuse_unsolvable
from controllers.solver.forms import RowForms, add_bound
from controllers.solver.parameters import Parameters
from controllers.solver.problem import ENDLESS, NEGLIGIBLE, ZERO, Problem, Rows
from controllers.solver.sos import restate_with_binaries, special_sets
from controllers.solver.terms import Expander, Polynomials, Term
from sim.basics.arrays import Array, IntArray
from sim.basics.errors import InputError, RunError

_MAX_COEFFICIENT = 1e10
_MAX_SPREAD = 1e15  # of gains. In a sum, a float holds nothing smaller


class Matrix:
    """The compiled form of a linear Pyomo model. Its structure is read once; its parameters may change."""

    def __init__(self, model: Any) -> None:
        refuse_unsolvable(model)
        self.parameters = Parameters(model)
        self._expand = Expander(self.parameters)
        self.variables = self._expand.variables
        self.greatest_coefficient = 0.0  # in the latest problem
        self._readers: dict[int, tuple[Any, IntArray | RowForms]] = {}  # by id(), with the component
        self._region: tuple[Array, tuple[Array, Array, Rows]] | None = None  # after what it was made from
        self._blocks = [model, restate_with_binaries(sets)] if (sets := special_sets(model)) else [model]
        for variable in self._active(pyo.Var):
            self._expand.column(variable)
        self._objective = objective_of(model)
        gains = self._expand(self._objective.expr) if self._objective is not None else []
        self._compile_rows(model, {column for column, _, _ in gains})
        self._expand.closed = True
        if not self.variables:
            raise InputError("The model has no variables.")
        self._compile_columns()
        self._compile_objective(gains)

    def _active(self, kind: type) -> list[Any]:
        return [data for block in self._blocks for data in block.component_data_objects(kind, active=True)]

    def _compile_rows(self, model: Any, used: set[int]) -> None:
        """A step of an either/or rule has two columns, a binary and some rows, which wait until needed.

        They cannot wait if the binary is fixed or used elsewhere, or if a row is switched off.
        """
        column, every = self._expand.column, self._active(pyo.Constraint)
        blocks = model.block_data_objects(active=True)
        steps = [
            ([column(v[t]) for v in (rule.first, rule.second, rule.mode)], [rows[t] for rows in rule.rows])
            for rule in (block.either_or for block in blocks if hasattr(block, "either_or"))
            for t in rule.mode
            if not rule.mode[t].fixed and all(t in rows and rows[t].active for rows in rule.rows)
        ]
        while True:
            lazy = {id(row) for _, rows in steps for row in rows}
            self.constraints = [row for row in every if id(row) not in lazy]
            self._rows = self._compile(self.constraints)
            self.pairs = np.array([columns for columns, _ in steps], np.int64).reshape(-1, 3)
            if not (tied := np.isin(self.pairs[:, 2], np.append(self._rows.columns, list(used)))).any():
                break
            steps = [step for step, is_tied in zip(steps, tied, strict=True) if not is_tied]
        self.pair_constraints = [row for _, rows in steps for row in rows]
        self._pair_of_row = np.repeat(np.arange(len(steps)), [len(rows) for _, rows in steps])

    def _compile(self, constraints: list[Any]) -> RowForms:
        def terms(bound: Any) -> list[Term] | None:
            return None if bound is None else self._expand(bound)

        sides = map(bounded, constraints)
        return RowForms((self._expand(body), terms(low), terms(high)) for low, body, high in sides)

    def _compile_columns(self) -> None:
        self._low, self._high = Polynomials(), Polynomials()
        known: dict[int, tuple[float, float, bool]] = {}
        domains = []
        for variable in self.variables:
            if variable.fixed:
                low = high = variable
                domains.append((-np.inf, np.inf, False))
            else:
                low, high = variable._lb, variable._ub  # `lower` and `upper` would hide them in a max()
                if (key := id(variable.domain)) not in known:
                    known[key] = domain_of(variable)
                domains.append(known[key])
            add_bound(self._low, None if low is None else self._expand(low), -np.inf)
            add_bound(self._high, None if high is None else self._expand(high), np.inf)
        self._low.freeze()
        self._high.freeze()
        self._floor, self._ceiling, whole = np.array(domains).T.copy()
        self.integers: IntArray = np.setdiff1d(np.flatnonzero(whole), self.pairs[:, 2])

    def _compile_objective(self, gains: list[Term]) -> None:
        sign = 1.0 if gains and self._objective.sense == pyo.maximize else -1.0
        self._gain = Polynomials()
        for _ in range(len(self.variables) + 1):  # the last entry is the constant
            self._gain.add()
        for column, factors, value in gains:
            self._gain.include(column % (len(self.variables) + 1), factors, sign * value)
        self._gain.freeze()

    @np.errstate(invalid="ignore", over="ignore")
    def problem(self) -> Problem:
        """The model at the present parameter values, less its either/or rows."""
        gain = self._gain(values := self.parameters.values())
        # Often only prices have changed.
        if self._region is None or not np.array_equal(self._region[0], values[self._limiting]):
            self._region = values[self._limiting], self._feasible_region()
        problem = Problem(gain[:-1], float(gain[-1]), *self._region[1])
        if not np.isfinite(gain).all() or problem.spread > _MAX_SPREAD:
            column = int(np.abs(gain if not np.isfinite(gain[-1]) else gain[:-1]).argmax())
            owner = self.variables[column] if column < len(self.variables) else self._objective
            self._refuse(self._gain, column, f"The cost of {name_of(owner)}")
        return problem

    @cached_property
    def _limiting(self) -> IntArray:
        """The parameters on which bounds and rows depend."""
        every = (self._low, self._high, self._rows.values, self._rows.low, self._rows.high)
        return np.unique(np.concatenate([forms.factors.ravel() for forms in every]))

    def _feasible_region(self) -> tuple[Array, Array, Rows]:
        low, high = self._bounds(self._low, self._high, self.variables)
        low, high = np.maximum(low, self._floor), np.minimum(high, self._ceiling)
        whole = self.integers
        low[whole], high[whole] = np.ceil(low[whole] - ZERO) + 0.0, np.floor(high[whole] + ZERO)
        self._reach = low, high
        rows = self._evaluate(self._rows, self.constraints)
        widest = float(high[self.pairs[:, :2]].max(initial=0.0))  # these bounds are also coefficients
        if widest > _MAX_COEFFICIENT:
            self._evaluate(self._pair_forms, self.pair_constraints)
        self.greatest_coefficient = max(self._rows.greatest, widest)
        return low, high, rows

    def _bounds(self, lows: Polynomials, highs: Polynomials, owners: list[Any]) -> tuple[Array, Array]:
        low, high = lows(values := self.parameters.values()), highs(values)
        for forms, fits in ((lows, low < ENDLESS), (highs, high > -ENDLESS)):
            if not fits.all():
                self._refuse(forms, entry := int(fits.argmin()), f"A bound of {name_of(owners[entry])}")
        return np.where(low > -ENDLESS, low, -np.inf), np.where(high < ENDLESS, high, np.inf)

    def _evaluate(self, forms: RowForms, owners: list[Any]) -> Rows:
        if (values := forms.values(self.parameters.values())) is not forms.sound:
            values = self._resolvable(forms, values, owners)
        return Rows(forms.starts, forms.columns, values, *self._bounds(forms.low, forms.high, owners))

    def _resolvable(self, forms: RowForms, values: Array, owners: list[Any]) -> Array:
        sizes = np.abs(values)
        fits = sizes <= _MAX_COEFFICIENT
        if (tiny := (sizes <= NEGLIGIBLE) & (sizes > 0)).any():
            # Rounding noise is dropped, unless the variable's bounds show that it can matter.
            reach = np.abs([side[forms.columns[tiny]] for side in self._reach])
            fits[tiny] = sizes[tiny] * np.where(reach < np.inf, reach, 0.0).max(axis=0) <= ZERO
            values = np.where(tiny, 0.0, values)
        if not fits.all():
            entry = int(fits.argmin())
            row = owners[int(np.searchsorted(forms.starts, entry, "right")) - 1]
            variable = self.variables[forms.columns[entry]].getname()
            self._refuse(forms.values, entry, f"The coefficient of {variable} in {name_of(row)}")
        forms.sound, forms.greatest = values, float(sizes.max(initial=0.0))
        return values

    def _refuse(self, forms: Polynomials, entry: int, what: str) -> NoReturn:
        values = self.parameters.values()
        for factor in forms.factors_of(entry):
            if not np.isfinite(values[factor]):
                raise RunError(f"The model's parameter {self.parameters.name(factor)} is not finite.")
        raise InputError(
            f"{what} is {abs(forms(values)[entry]):g}, which no solver can resolve beside ordinary numbers. "
            "Use a less extreme value."
        )

    @cached_property
    def _pair_forms(self) -> RowForms:
        return self._compile(self.pair_constraints)

    def pair_rows(self, wanted: Any) -> Rows:
        """The either/or rows of the pairs where the mask `wanted` is true."""
        return self._evaluate(self._pair_forms, self.pair_constraints).only(wanted[self._pair_of_row])

    def value(self, component: Any, x: Array) -> Array:
        """A component's values at the solution `x`, in its index's order."""
        if id(component) not in self._readers:
            self._readers[id(component)] = (
                component,
                (
                    np.array([self._expand.column(v) for v in component.values()], np.int64)
                    if component.ctype is pyo.Var
                    else RowForms((self._expand(e), [], None) for e in component.values())
                ),
            )
        if isinstance(forms := self._readers[id(component)][1], np.ndarray):
            return x[forms]
        if isnan((result := forms.above_low(self.parameters.values(), x)).sum()):
            raise RunError(f"{name_of(component)} uses a parameter that is not finite.")
        return result
