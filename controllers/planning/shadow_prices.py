"""What a solved model says about its plan: the opportunity cost of each stock, and the limits that bind."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from controllers.planning.day_model import DayModel
from controllers.solver.contents import owner_of
from controllers.solver.solved import SolvedProblem
from sim.basics.arrays import Array, IntArray
from sim.parts.blocks import roles_of

_ZERO = 1e-6  # a value or a shadow price below this is the solver's rounding
_LEAST_GAIN = 0.005  # less would be shown as 0.00


@dataclass(frozen=True)
class StockValue:
    """What a stock, such as stored energy or water, is worth to a plan. Over scenarios, these are means."""

    name: str
    unit: str
    left: float  # at the window's end
    widths: Array  # of the segments of its value curve there
    worth: Array  # of a unit in each segment
    by_step: Array | None  # its opportunity cost: what one more unit in that step would have earned the plan


@dataclass(frozen=True)
class BindingLimit:
    """A limit that held the plan back."""

    owner: str  # the part or market whose limit it is, or "plant"
    name: str
    gains: Array  # by step, from easing it by one unit


@dataclass(frozen=True)
class ShadowPrices:
    """A solved model, read for a person: its objective, its stocks' values, its binding limits, its text."""

    objective: float
    is_optimal: bool  # or else the search stopped at its limit
    stocks: list[StockValue]
    limits: list[BindingLimit]
    lp_text: str  # the model in the LP format


def shadow_prices_of(model: DayModel) -> ShadowPrices:
    """Reads a model that has just been solved, before its numbers are changed for another solve."""
    assert model.solution.x is not None
    solved = SolvedProblem(model.solver.matrix, model.solution.x)
    names = _Names(model)
    span = model.inputs.span
    model.solver.matrix.parameters.write()  # so that Pyomo's own parameters hold this solve's values
    unknown = np.full(len(solved.constraints), np.nan), np.zeros(len(solved.x))
    row_prices, column_prices = solved.shadow_prices() or unknown
    price_by_row = {id(row): price for row, price in zip(solved.constraints, row_prices, strict=True)}
    comment = (
        f"Step 0 starts at {span.calendar.stamp(span.start)}, and a step lasts {span.calendar.step_minutes} "
        f"minutes. Power is in MW.\nvppsim's objective was {model.solution.objective!r}."
    )
    return ShadowPrices(
        objective=model.solution.objective,
        is_optimal=model.solution.status == "optimal",
        stocks=list(_stock_values(model, names, price_by_row)),
        limits=_binding_limits(solved, names, row_prices, column_prices, span.steps),
        lp_text=solved.lp_text(names.full_name, comment),
    )


class _BlockName(NamedTuple):
    """A block's name for a reader."""

    path: str  # such as `river.top`
    scenario: str = ""  # such as `s3`, if each scenario has a block of its own


class _Names:
    """The names that the scenario file gives to Pyomo's blocks, which are only numbered."""

    def __init__(self, model: DayModel) -> None:
        whole = model.pyomo
        self._by_block = {id(block): _BlockName(name) for name, block in whole.markets.items()}
        for name, copies in whole.blocks.items():
            for number, block in enumerate(copies):
                self._by_block[id(block)] = _BlockName(name, f"s{number}" if len(copies) > 1 else "")
        for number, scenario in whole.scenario.items():
            label = f"s{number}" if model.layout.scenarios > 1 else ""
            self._by_block[id(scenario)] = _BlockName("plant", label)
            for name, block in scenario.markets.items():
                self._by_block[id(block)] = _BlockName(name, label)

    def of_block(self, block: Any) -> _BlockName:
        """Returns a block's name. A nested block's path continues its parent's."""
        if id(block) in self._by_block:
            return self._by_block[id(block)]
        if block.parent_block() is None:
            return _BlockName("plant")
        parent = self.of_block(block.parent_block())
        name = parent._replace(path=f"{parent.path}.{getattr(block, 'label', block.local_name)}")
        self._by_block[id(block)] = name
        return name

    def full_name(self, item: Any) -> str:
        """Returns the dotted name of one variable or row, such as `s3.battery.level[12]`."""
        block = self.of_block(item.parent_block())
        own_name = re.sub(r"['\s]", "", item.local_name)
        return ".".join(piece for piece in (block.scenario, block.path, own_name) if piece)


def _stock_values(model: DayModel, names: _Names, price_by_row: dict[int, float]) -> Iterator[StockValue]:
    for copies in model.pyomo.blocks.values():  # of one part: one for all scenarios, or one for each
        weights = model.inputs.probabilities if len(copies) > 1 else np.ones(1)
        for blocks in zip(*(copy.block_data_objects() for copy in copies), strict=True):
            roles = roles_of(blocks[0])
            if not roles.has_value_curve:
                continue
            widths = weights @ [_segment_widths(block) for block in blocks]
            if not widths.any():
                continue
            worth = weights @ [_segment_worth(block) for block in blocks]
            left = weights @ [model.solver.values(block.kept).sum() for block in blocks]
            by_step = None
            if roles.balance is not None:  # each scenario's prices are weighted by its probability already
                by_step = np.sum([_balance_prices(block, price_by_row) for block in blocks], axis=0)
            path = names.of_block(blocks[0]).path
            yield StockValue(path, roles.stock_unit, float(left), widths, worth, by_step)


def _segment_widths(block: Any) -> list[float]:
    return [segment.ub - segment.lb for segment in block.kept.values()]


def _segment_worth(block: Any) -> list[float]:
    return [pyo.value(worth) for worth in block.worth.values()]


def _balance_prices(block: Any, price_by_row: dict[int, float]) -> list[float]:
    return [price_by_row.get(id(row), np.nan) for row in roles_of(block).balance.values()]


def _binding_limits(
    solved: SolvedProblem, names: _Names, row_prices: Array, column_prices: Array, steps: int
) -> list[BindingLimit]:
    """The bounds and rows with a shadow price, summed by owner, name and step."""
    step_of_column = np.array([_step_of(variable, steps) for variable in solved.variables])
    gains: dict[tuple[str, str], Array] = defaultdict(lambda: np.zeros(steps))
    for gain in _gains_of_bounds(solved, names, column_prices, step_of_column):
        gains[gain.owner, gain.limit][gain.step] += gain.amount
    for gain in _gains_of_rows(solved, names, row_prices, step_of_column):
        gains[gain.owner, gain.limit][gain.step] += gain.amount
    return [
        BindingLimit(owner, name, by_step * (by_step > _LEAST_GAIN))
        for (owner, name), by_step in gains.items()
        if by_step.max() > _LEAST_GAIN
    ]


class _Gain(NamedTuple):
    """What easing one bound or row by a unit would earn."""

    owner: str
    limit: str
    step: int
    amount: float


def _gains_of_bounds(
    solved: SolvedProblem, names: _Names, prices: Array, step_of_column: IntArray
) -> Iterator[_Gain]:
    """A flow at zero is left out, since that is a choice and no limit. An empty stock is a limit."""
    for column in np.flatnonzero((np.abs(prices) > _ZERO) & (step_of_column >= 0)):
        variable = solved.variables[column]
        block = variable.parent_block()
        component = variable.parent_component()
        is_idle_flow = abs(solved.x[column]) <= _ZERO and component is not roles_of(block).level
        if is_idle_flow or _is_switch(variable):
            continue
        side = "most" if prices[column] > 0 else "least"
        limit = component.doc or f"{component.local_name} at its {side}"
        yield _Gain(names.of_block(block).path, limit, step_of_column[column], abs(prices[column]))


def _gains_of_rows(
    solved: SolvedProblem, names: _Names, prices: Array, step_of_column: IntArray
) -> Iterator[_Gain]:
    """Only rows that describe themselves count, and only where something flows in them."""
    rows = solved.problem.rows
    for row in np.flatnonzero(np.abs(prices) > _ZERO):
        component = solved.constraints[row].parent_component()
        is_inequality = rows.low[row] < rows.high[row]
        is_limit = is_inequality or component is roles_of(component.parent_block()).limit_with_slack
        if not (component.doc and is_limit):
            continue
        columns = rows.columns[rows.starts[row] : rows.starts[row + 1]]
        step = step_of_column[columns].max(initial=-1)
        flows = [column for column in columns if not _is_switch(solved.variables[column])]
        if step >= 0 and solved.x[flows].any():
            owner = "plant" if owner_of(component) is None else names.of_block(component.parent_block()).path
            yield _Gain(owner, component.doc, step, abs(prices[row]))


def _is_switch(variable: Any) -> bool:
    """Whether it stands for yes or no, as any binary variable does, and those declared so."""
    component = variable.parent_component()
    declared = roles_of(variable.parent_block()).switches
    return variable.is_binary() or any(component is switch for switch in declared)


def _step_of(variable: Any, steps: int) -> int:
    """The step that a variable belongs to, by its first index, or −1 if it belongs to none."""
    component = variable.parent_component()
    if not component.is_indexed():
        return -1
    first_index_set = next(iter(component.index_set().subsets()))
    index = variable.index()
    step = index[0] if isinstance(index, tuple) else index
    is_by_step = len(first_index_set) == steps and isinstance(step, int) and 0 <= step < steps
    return int(step) if is_by_step else -1
