"""The boundary around a user's own asset: it checks each answer, and names the asset in each error.

The built-in kinds are called directly, so they pay nothing for it.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import pairwise
from math import isfinite, isnan
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo.core import Param
from pyomo.core.base.indexed_component import IndexedComponent

from sim.assets.base import Asset, Step
from sim.assets.flexibility import Flexibility, Stock, Tranche
from sim.assets.headroom import Headroom
from sim.basics.arrays import Array
from sim.basics.checks import finite, per_step
from sim.basics.errors import RunError, VppsimError, blamed
from sim.basics.quantity import Measure, Scaled
from sim.parts.blocks import awaits_value
from sim.parts.component import TOLERANCE, Outcome, Setpoints, SolvedValues, State
from sim.time.window import Shape, Window

# A power range may grow with the inputs' peaks, of which one step knows nothing. None is larger than this.
_ANY_PEAK = 1e9


class CheckedAsset:
    """Stands between vppsim and a user's asset. Its methods are those of `Asset` that a run calls.

    The asset gets copies of its state and its data, so it does no harm by changing them.
    """

    def __init__(self, name: str, asset: Asset) -> None:
        self._name = name
        self._asset = asset
        self._initial_state = asset.initial_state()
        self._first_outcome: Outcome | None = None  # whose keys all others must have
        self._parameter_names: set[str] | None = None  # that each of its blocks so far has declared
        self._stock_keys: set[str] = set()  # that `feedback_stocks` has described

    def _who(self, method: str) -> str:
        return f"{type(self._asset).__name__}.{method}() of asset '{self._name}'"

    def _call(self, method: str, *arguments: Any) -> Any:
        try:
            return getattr(self._asset, method)(*arguments)
        except (Exception, SystemExit) as error:
            raise blamed(self._who(method), error) from error

    def _refusal(self, method: str, fault: str) -> RunError:
        return RunError(f"{self._who(method)} {fault}.")

    def _list_of(self, kind: type, method: str, *arguments: Any) -> Sequence[Any]:
        """Calls a method that must return a list with one item of `kind` for each unit or stock."""
        items = self._call(method, *arguments)
        is_list = isinstance(items, Sequence) and not isinstance(items, kind)
        if not (is_list and all(isinstance(item, kind) for item in items)):
            raise self._refusal(method, f"must return a list of vppsim.{kind.__name__}, not {items!r:.60}")
        return list(items)

    def _dictionary(self, method: str, *arguments: Any) -> Mapping[str, Any]:
        """Calls a method that must return values by name."""
        values = self._call(method, *arguments)
        if not _is_named(values):
            raise self._refusal(method, f"must return a dictionary of values by name, not {values!r:.60}")
        return dict(values)

    # Delivery.

    def power_range_mw(self, peaks: Mapping[str, float]) -> tuple[float, float]:
        """Its least and most power, in that order."""
        answer = self._call("power_range_mw", peaks)
        fault = _range_fault(answer)
        if fault:
            raise self._refusal("power_range_mw", fault)
        least_mw, most_mw = answer
        return least_mw, most_mw

    def step(self, state: State, step: Step) -> Outcome:
        """Its outcome. It is asked twice, since dispatch and dry runs rely on getting the same answer."""
        outcome = self._outcome(state, step)
        again = self._outcome(state, step)
        if (again.power_mw, again.cash) != (outcome.power_mw, outcome.cash):
            raise self._refusal(
                "step",
                "gave two answers to the same arguments. It is called several times for one step, so keep "
                "all that it remembers in its state, and take random numbers from a series",
            )
        self._require_in_range(outcome.power_mw, step)
        return outcome

    def _outcome(self, state: State, step: Step) -> Outcome:
        outcome = self._call("step", _copy_of_state(state), _copy_of_step(step))
        if not isinstance(outcome, Outcome):
            raise self._refusal("step", f"must return a vppsim.Outcome, not {type(outcome).__name__}")
        fault = (
            _amounts_fault(outcome)
            or _state_fault(outcome.state, self._initial_state)
            or _keys_fault(outcome, self._first_outcome or outcome)
        )
        if fault:
            raise self._refusal("step", fault)
        # Copied, since a class may fill the same dictionaries again in its next step.
        outcome = replace(
            outcome,
            power_mw=float(outcome.power_mw),
            state=_copy_of_state(outcome.state),
            cash={key: float(amount) for key, amount in outcome.cash.items()},
            columns={key: float(value) for key, value in outcome.columns.items()},
        )
        self._first_outcome = self._first_outcome or outcome
        return outcome

    def _require_in_range(self, power_mw: float, step: Step) -> None:
        step_peaks = {key: abs(value) for key, value in step.inputs.items()}
        for peaks in (step_peaks, dict.fromkeys(step_peaks, _ANY_PEAK)):
            least_mw, most_mw = self.power_range_mw(peaks)
            rounding_mw = TOLERANCE * (1 + abs(power_mw))
            if least_mw - rounding_mw <= power_mw <= most_mw + rounding_mw:
                return
        least_mw, most_mw = self.power_range_mw(step_peaks)
        raise self._refusal(
            "step",
            f"gave {power_mw:g} MW, outside its power_range_mw of {least_mw:g} to {most_mw:g}. Hold the "
            "power to that range, and count power into the grid as positive",
        )

    def reserve_room(self, state: State, step: Step, outcome: Outcome) -> Sequence[Headroom]:
        """Its headroom in a step of delivery."""
        arguments = _copy_of_state(state), _copy_of_step(step), outcome
        headrooms = self._list_of(Headroom, "reserve_room", *arguments)
        for headroom in headrooms:
            for sign in (1, -1):
                power_mw, energy_mwh = headroom.limits(sign)
                is_pair = np.shape(energy_mwh) in ((0,), (2,))
                if not (power_mw and is_pair and all(map(_is_number, [*power_mw, *energy_mwh]))):
                    raise self._refusal(
                        "reserve_room",
                        f"gave {headroom}. Its MW must be numbers, and its MWh a pair of numbers or left out",
                    )
        return headrooms

    # Planning.

    def build(self, block: Any, shape: Shape) -> None:
        """Lets it build its block, which must then have `power` and `cost`."""
        self._call("build", block, shape)
        fault = _block_fault(block, shape)
        if fault:
            raise self._refusal("build", fault)
        declared = {name for name, one in block.component_map(Param).items() if awaits_value(one)}
        earlier = self._parameter_names
        self._parameter_names = declared if earlier is None else declared & earlier

    def parameters(self, state: State, window: Window) -> Mapping[str, ArrayLike]:
        """Its parameters' values. One that was left out would be 0, or that of an earlier solve."""
        values = self._dictionary("parameters", _copy_of_state(state), _copy_of_window(window))
        for name, given in values.items():
            if not _are_numbers(given):
                raise self._refusal("parameters", f"gave '{name}' a value that is not a number")
        has_terminal_parameters = _defines(self._asset, "terminal_stock")  # to which vppsim gives values
        missing = (self._parameter_names or set()) - values.keys()
        if missing and not has_terminal_parameters:
            raise self._refusal("parameters", f"gave no value for '{min(missing)}', which build() declares")
        return values

    def setpoints(self, solved: SolvedValues, window: Window) -> Setpoints:
        """Its plan, as arrays."""
        given = self._dictionary("setpoints", solved, _copy_of_window(window))
        setpoints = {}
        for key, values in given.items():
            array = finite(values, f"'{key}' from {self._who('setpoints')}")
            setpoints[key] = array if array.ndim else np.full(window.span.steps, array)
        return setpoints

    def planned_reserve_room(self, block: Any, shape: Shape, t: int) -> Sequence[Headroom]:
        """Its headroom in a step of a plan."""
        if not _defines(self._asset, "planned_reserve_room"):
            raise self._refusal("planned_reserve_room", "is missing. Plans need it beside reserve_room()")
        return self._list_of(Headroom, "planned_reserve_room", block, shape, t)

    # Feedback.

    def feedback_range(self, state: State, step: Step, outcome: Outcome) -> Sequence[Flexibility]:
        """How far the feedback may move each of its units."""
        arguments = _copy_of_state(state), _copy_of_step(step), outcome
        units = self._list_of(Flexibility, "feedback_range", *arguments)
        for unit in units:
            fault = _tranches_fault(unit.tranches) or _unit_fault(unit, self._stock_keys)
            if fault:
                raise self._refusal("feedback_range", fault)
        return units

    def feedback_stocks(
        self, state: State, inputs: Mapping[str, Array], setpoints: Setpoints, hours: float
    ) -> Sequence[Stock]:
        """Its stocks, for the feedback to value."""
        arguments = _copy_of_state(state), _copy_of_arrays(inputs), _copy_of_arrays(setpoints), hours
        stocks = self._list_of(Stock, "feedback_stocks", *arguments)
        for stock in stocks:
            fault = _tranches_fault(stock.tranches) or _stock_fault(stock, state)
            if fault:
                raise self._refusal("feedback_stocks", fault)
            self._stock_keys.add(stock.key)
        return stocks

    def feedback_terms(self, setpoints: Setpoints, inputs: Mapping[str, Array], hours: float) -> Setpoints:
        """Its further inputs for `feedback_range`, with a value for each step."""
        steps = len(setpoints["power_mw"])  # which the feedback's dry run adds to every plan
        terms = self._dictionary("feedback_terms", _copy_of_arrays(setpoints), _copy_of_arrays(inputs), hours)
        who = self._who("feedback_terms")
        return {key: per_step(values, steps, f"'{key}' from {who}") for key, values in terms.items()}


def declaration_fault(asset: Asset) -> str | None:
    """What is wrong with the answers that a user's asset gives before any run, or None if nothing is."""
    owner = type(asset).__name__
    checks: dict[str, Callable[[], str | None]] = {
        "quantities()": lambda: _quantities_fault(asset.quantities()),
        "measures()": lambda: _measures_fault(asset),
        "initial_state()": lambda: _state_fault(asset.initial_state(), {}),
        "setpoint_names()": lambda: _names_fault(asset.setpoint_names()),
        "firm_capacity()": lambda: _sizes_fault(asset.firm_capacity(), 2),
        "firm_storage": lambda: _sizes_fault(asset.firm_storage, 2),
        "firm_backup_mw": lambda: _sizes_fault([asset.firm_backup_mw], 1),
    }
    for member, check in checks.items():
        try:
            fault = check()
        except VppsimError as error:
            fault = f"failed. {error}"
        except (Exception, SystemExit) as error:
            fault = f"failed. {type(error).__name__}: {error}"
        if fault:
            return f"{owner}.{member} {fault}"
    for method in ("feedback_stocks", "feedback_terms"):
        if _defines(asset, method) and not asset.takes_feedback:
            return f"{owner} defines {method}(), which has no effect without feedback_range(). Add that"
    return None


def _defines(asset: Asset, method: str) -> bool:
    """Whether an asset's class replaces a method of `Asset`."""
    return getattr(type(asset), method) is not getattr(Asset, method)


# Copies for the user's code.


def _copy_of_state(state: State) -> State:
    return {key: value if isinstance(value, float | int) else deepcopy(value) for key, value in state.items()}


def _copy_of_step(step: Step) -> Step:
    return replace(step, setpoint=dict(step.setpoint), inputs=dict(step.inputs))


def _copy_of_arrays(arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {key: np.array(values) for key, values in arrays.items()}


def _copy_of_window(window: Window) -> Window:
    return replace(window, inputs=_copy_of_arrays(window.inputs))


# The checks. Each returns the end of a sentence that begins with the method's name, or None.


def _is_number(value: Any) -> bool:
    """Whether it is one real number, which may be infinite but not NaN."""
    return _is_scalar(value) and not isnan(value)


def _is_scalar(value: Any) -> bool:
    if isinstance(value, float | Real):
        return True
    return isinstance(value, np.ndarray | np.bool_) and value.ndim == 0 and value.dtype.kind in "biuf"


def _is_finite(value: Any) -> bool:
    return _is_scalar(value) and isfinite(value)


def _are_numbers(values: Any) -> bool:
    """Whether it is a number or an array of numbers, with no NaN."""
    try:
        return not np.isnan(np.asarray(values, float)).any()
    except (TypeError, ValueError):
        return False


def _is_named(values: Any) -> bool:
    return isinstance(values, Mapping) and all(isinstance(key, str) for key in values)


def _range_fault(answer: Any) -> str | None:
    is_pair = isinstance(answer, Sequence | np.ndarray) and len(answer) == 2 and all(map(_is_number, answer))
    if is_pair and answer[0] <= answer[1] + TOLERANCE:
        return None
    return f"must return two numbers, the least MW and then the most, not {answer!r:.60}"


def _amounts_fault(outcome: Outcome) -> str | None:
    """Checks an outcome's power, cash, columns and breaches. Only a column may be NaN, for no value."""
    if not _is_finite(outcome.power_mw):
        return f"gave a power of {outcome.power_mw!r:.60}, which is not a finite number"
    tables = {"cash": outcome.cash, "columns": outcome.columns, "breaches": outcome.breaches or {}}
    for field, table in tables.items():
        if not _is_named(table):
            return f"must give {field} as a dictionary of numbers by name, not {table!r:.60}"
        is_usable = _is_scalar if field == "columns" else _is_finite
        for key, value in table.items():
            if not is_usable(value):
                return f"gave {value!r:.60} as {field}[{key!r}], which is not a finite number"
            if not key.isprintable():
                return f"gave {field} the key {key!r}, which cannot name a ledger column"
    if outcome.columns.get("power_mw", outcome.power_mw) != outcome.power_mw:
        return "gave a column 'power_mw', but the ledger keeps that name for its power. Rename it"
    return None


def _keys_fault(outcome: Outcome, first: Outcome) -> str | None:
    for field, now, before in (
        ("cash", outcome.cash, first.cash),
        ("columns", outcome.columns, first.columns),
    ):
        if now.keys() != before.keys():
            return (
                f"gave {field} the keys {sorted(now)}, but {sorted(before)} in another step. "
                "Give the same keys in every step, with 0 where there is nothing"
            )
    return None


def _state_fault(state: Any, initial: State) -> str | None:
    """Checks that a state is a dictionary, in which each number of the initial state is still a number."""
    if not isinstance(state, Mapping):
        return f"must give the state as a dictionary, not {state!r:.60}"
    for key, began in initial.items():
        if key not in state:
            return f"gave a state without '{key}', which initial_state() has"
        if _is_number(began) and not _is_number(state[key]):
            return f"gave a state whose '{key}' is {state[key]!r:.60}, which is not a number"
    return None


def _block_fault(block: Any, shape: Shape) -> str | None:
    try:
        has_power = len([block.power[t] for t in shape.steps]) == len(block.power)
    except (AttributeError, LookupError, TypeError):
        has_power = False
    if not has_power:
        return "must give the block a `power` in MW that is indexed by shape.steps"
    if getattr(block, "cost", None) is None:
        return "must give the block a `cost`, which may be 0"
    for name in ("cost", "end_value"):
        total = getattr(block, name, 0.0)
        if isinstance(total, list) or (isinstance(total, IndexedComponent) and total.is_indexed()):
            return f"must give the block one `{name}` for the whole window, not one for each step"
    return None


def _tranches_fault(tranches: Any) -> str | None:
    """Checks the tranches of a `Flexibility` or a `Stock`. Those of a stock may hold arrays."""
    is_list = isinstance(tranches, Sequence) and all(isinstance(one, Tranche) for one in tranches)
    if not (is_list and tranches):
        return f"must give tranches as a list of at least one vppsim.Tranche, not {tranches!r:.60}"
    for tranche in tranches:
        if not all(map(_are_numbers, tranche)):
            return "gave a tranche with a value that is not a number"
        if np.any(np.subtract(tranche.low_mw, tranche.high_mw) > TOLERANCE):
            return "gave a tranche whose low_mw is above its high_mw"
    for lower, upper in pairwise(tranches):
        if np.any(np.abs(np.subtract(upper.low_mw, lower.high_mw)) > TOLERANCE):
            return "gave tranches with a gap or an overlap. Each must begin where the one before ends"
        if np.any(np.subtract(lower.cost_per_mwh, upper.cost_per_mwh) > TOLERANCE):
            return "gave tranches whose cost_per_mwh falls as the power rises. It must stay or rise"
    return None


def _unit_fault(unit: Flexibility, stock_keys: set[str]) -> str | None:
    numbers = [unit.power_mw, unit.start_cost or 0.0, *(value for one in unit.tranches for value in one)]
    if not all(map(_is_finite, numbers)):
        return "gave a power, a cost or a draw that is not one finite number"
    if unit.stock is not None and unit.stock not in stock_keys:
        return f"names the stock {unit.stock!r}, which feedback_stocks() does not describe"
    return None


def _stock_fault(stock: Stock, state: State) -> str | None:
    if not _is_number(state.get(stock.key)):
        return f"describes the stock {stock.key!r}, but the state has no number of that name"
    for field in ("low", "high", "inflow", "retention"):
        values = getattr(stock, field)
        if not (_are_numbers(values) and np.isfinite(values).all()):
            return f"gave the stock '{stock.key}' a {field} that is not finite"
    if np.any(np.subtract(stock.low, stock.high) > TOLERANCE):
        return f"gave the stock '{stock.key}' a low that is above its high"
    if not 0 < stock.retention <= 1:
        return f"gave the stock '{stock.key}' a retention of {stock.retention:g}, which is not a share"
    if any(np.any(np.less_equal(tranche.draw_per_mwh, 0)) for tranche in stock.tranches):
        return f"gave the stock '{stock.key}' a tranche whose draw_per_mwh is not above 0"
    return None


def _quantities_fault(quantities: Any) -> str | None:
    if not _is_named(quantities):
        return f"must return a dictionary by name, not {quantities!r:.60}"
    for key, quantity in quantities.items():
        is_numeric = quantity is not None and _are_numbers(quantity)
        if not (isinstance(quantity, str | Scaled) or is_numeric):
            return f"gave {quantity!r:.60} for '{key}'. Give a number, or a field of the type vppsim.Quantity"
    return None


def _measures_fault(asset: Asset) -> str | None:
    measures = asset.measures()
    if not (_is_named(measures) and all(isinstance(measure, Measure) for measure in measures.values())):
        return f"must return a vppsim.Measure by each quantity's name, not {measures!r:.60}"
    unknown = measures.keys() - asset.every_quantity().keys() - type(asset).model_fields.keys()
    unmeasured = asset.quantities().keys() - measures.keys()
    if unknown and unmeasured:
        return f"names '{min(unknown)}', which is none of its quantities, and leaves out '{min(unmeasured)}'"
    return None


def _names_fault(names: Any) -> str | None:
    if not isinstance(names, str) and all(isinstance(name, str) for name in names):
        return None
    return f"must return a tuple of names, such as ('power_mw',), not {names!r:.60}"


def _sizes_fault(sizes: Any, count: int) -> str | None:
    is_list = isinstance(sizes, Sequence | np.ndarray) and len(sizes) == count
    if is_list and all(_is_number(size) and size >= 0 for size in sizes):
        return None
    wanted = "be a property that gives a number" if count == 1 else "give MW and MWh, as two numbers"
    return f"must {wanted} of at least 0"
