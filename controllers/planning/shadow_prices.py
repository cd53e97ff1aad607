"""What a solved model says about its plan: the worth of each stock, and the limits that bound."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from controllers.planning.day_model import DayModel
from controllers.solver.contents import owner_of
from controllers.solver.solved import SolvedProblem
from sim.basics.arrays import Array

_LEAST_GAIN = 0.005
_SWITCHES = ("on", "start")  # a rule on these alone cannot be eased by a little


@dataclass(frozen=True)
class Stock:
    """In a model of several scenarios, the figures are their means."""

    name: str
    unit: str
    left: float  # at the window's end
    widths: Array  # of the segments in which that is priced
    worth: Array  # of a unit in each
    by_step: Array | None  # what one more unit would have earned the plan


@dataclass(frozen=True)
class Limit:
    owner: str
    name: str
    gains: Array  # by step, from easing it by one unit


@dataclass(frozen=True)
class ShadowPrices:
    objective: float
    is_optimal: bool
    stocks: list[Stock]
    limits: list[Limit]
    lp_text: str


def shadow_prices_of(model: DayModel) -> ShadowPrices:
    """Call it before the model is solved again."""
    assert model.solution.x is not None
    solved, names, span = (
        SolvedProblem(model.solver.matrix, model.solution.x),
        _Names(model),
        model.inputs.span,
    )
    model.solver.matrix.parameters.write()
    rows, columns = solved.shadow_prices() or (np.full(len(solved.constraints), np.nan), 0 * solved.x)
    by_row = {id(row): price for row, price in zip(solved.constraints, rows, strict=True)}
    comment = (
        f"Step 0 starts at {span.calendar.stamp(span.start)}, and a step lasts {span.calendar.step_minutes} "
        f"minutes. Power is in MW.\nvppsim's objective was {model.solution.objective!r}."
    )
    return ShadowPrices(
        model.solution.objective,
        model.solution.status == "optimal",
        list(_stocks(model, names, by_row)),
        _limits(solved, names, rows, columns, span.steps),
        solved.lp_text(names.full, comment),
    )


class _Names:
    """Pyomo's blocks are numbered. These are the names that the scenario file gives them."""

    def __init__(self, model: DayModel) -> None:
        whole, several = model.pyomo, model.layout.scenarios > 1
        self._blocks = {id(block): (name, "") for name, block in whole.markets.items()}
        for name, blocks in whole.blocks.items():
            self._blocks |= {id(b): (name, f"s{s}" * (len(blocks) > 1)) for s, b in enumerate(blocks)}
        for s, scenario in whole.scenario.items():
            self._blocks[id(scenario)] = "plant", f"s{s}" * several
            self._blocks |= {id(b): (name, f"s{s}" * several) for name, b in scenario.markets.items()}

    def of_block(self, block: Any) -> tuple[str, str]:
        """Its path, and the scenario that it belongs to."""
        if id(block) not in self._blocks:
            path, scenario = ("plant", "") if (up := block.parent_block()) is None else self.of_block(up)
            own = "" if up is None else f".{getattr(block, 'label', block.local_name)}"
            self._blocks[id(block)] = path + own, scenario
        return self._blocks[id(block)]

    def full(self, item: Any) -> str:
        path, scenario = self.of_block(item.parent_block())
        return ".".join(filter(None, [scenario, path, re.sub(r"['\s]", "", item.local_name)]))


def _stocks(model: DayModel, names: _Names, by_row: dict[int, float]) -> Iterator[Stock]:
    steps = model.inputs.span.steps
    for copies in model.pyomo.blocks.values():
        weights = model.inputs.probabilities if len(copies) > 1 else np.ones(1)
        for alike in zip(*(copy.block_data_objects() for copy in copies), strict=True):
            first = alike[0]
            if not all(hasattr(first, key) for key in ("worth", "kept")):
                continue
            worth = weights @ [[pyo.value(one) for one in block.worth.values()] for block in alike]
            widths = weights @ [[one.ub - one.lb for one in block.kept.values()] for block in alike]
            left = weights @ [model.solver.values(block.kept).sum() for block in alike]
            by_step = None
            if len(getattr(first, "balance", ())) == steps and first.balance.doc:
                prices = [[by_row.get(id(row), np.nan) for row in block.balance.values()] for block in alike]
                by_step = np.sum(prices, axis=0)
            if widths.any():
                unit = getattr(first, "stock_unit", "MWh")
                yield Stock(names.of_block(first)[0], unit, float(left), widths, worth, by_step)


def _step_of(variable: Any, steps: int) -> int:
    """−1 for a variable that belongs to no step."""
    whole, index = variable.parent_component(), variable.index()
    by_step = whole.is_indexed() and len(next(iter(whole.index_set().subsets()))) == steps
    step = index[0] if isinstance(index, tuple) else index
    return step if by_step and isinstance(step, int) and 0 <= step < steps else -1


def _limits(solved: SolvedProblem, names: _Names, rows: Array, columns: Array, steps: int) -> list[Limit]:
    """Those with a shadow price, but for a flow that is at zero, which is a choice and no limit."""
    problem, x = solved.problem, solved.x
    step_of = np.array([_step_of(variable, steps) for variable in solved.variables])
    gains: dict[tuple[str, str], Array] = defaultdict(lambda: np.zeros(steps))
    for column in np.flatnonzero((np.abs(columns) > 1e-6) & (step_of >= 0)):
        variable, is_most = solved.variables[column], columns[column] > 0
        block, whole = variable.parent_block(), variable.parent_component()
        is_stock = whole.local_name in ("level", "volume")
        if (abs(x[column]) > 1e-6 or is_stock) and whole.local_name not in _SWITCHES:
            name = whole.doc or f"{whole.local_name} at its {'most' if is_most else 'least'}"
            gains[names.of_block(block)[0], name][step_of[column]] += abs(columns[column])
    for row in np.flatnonzero(np.abs(rows) > 1e-6):
        whole = solved.constraints[row].parent_component()
        members = problem.rows.columns[problem.rows.starts[row] : problem.rows.starts[row + 1]]
        is_limit = problem.rows.low[row] < problem.rows.high[row] or str(whole.doc).startswith("grid.")
        step = step_of[members].max(initial=-1)
        flows = [c for c in members if solved.variables[c].parent_component().local_name not in _SWITCHES]
        if whole.doc and is_limit and step >= 0 and x[flows].any():
            owner = "plant" if owner_of(whole) is None else names.of_block(whole.parent_block())[0]
            gains[owner, whole.doc][step] += abs(rows[row])
    return [Limit(*key, own * (own > _LEAST_GAIN)) for key, own in gains.items() if own.max() > _LEAST_GAIN]
