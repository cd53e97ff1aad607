"""The rule by which a plan is chosen among equally good ones: do the least, and do it early.

Without it the solver's pivots would choose, and those depend on its version, its last basis and the rounding
of each price. So every MWh that a plan steers is charged a token cost, which rises through the window and
along `Plant.tie_order`. Output that the weather gives earns such a token instead, so it is not curtailed for
nothing. The tokens are no part of the model: they are left out of its objective and of its shadow prices.
"""

from typing import Any, NamedTuple

import numpy as np

from controllers.planning.model import Layout
from controllers.solver.matrix import Matrix
from sim.basics.arrays import Array
from sim.parts.blocks import roles_of
from sim.plant import Plant

# Money units per MWh in a window's first step. A larger token could outweigh `TIE_BREAK`, and the difference
# between two steps' smaller ones would sink below the solvers' tolerance.
_TOKEN = 1e-3
_WEATHER_FACTOR = 2.0  # above every part's factor, so that a surplus is stored rather than curtailed
_MARKET_FACTOR = 0.25  # below every part's, so that a trade never tips the choice between two dispatches


class _Charged(NamedTuple):
    """A power by step, each of whose variables is charged the token times `factor`."""

    power_mw: Any
    factor: float
    scenario: int | None  # None if it is the same in all


class TieBreaker:
    """Works out the token gain of each variable of one built model."""

    def __init__(self, plant: Plant, layout: Layout, model: Any, matrix: Matrix) -> None:
        charged = _charged_powers(plant, layout, model)
        steps = len(layout.shape.steps)
        self._matrix = matrix
        self._rows = matrix.compile_expressions(mw for one in charged for mw in one.power_mw.values())
        row_of_entry = np.repeat(np.arange(len(charged) * steps), np.diff(self._rows.starts))
        owner, step = np.divmod(row_of_entry, steps)

        # With equal rises from step to step, the first and the fourth would tie with the two between them.
        lateness = 1 + np.sqrt(step / steps)
        factors = np.array([one.factor for one in charged])[owner]
        is_weather = np.isin(self._rows.columns, _weather_columns(model, matrix))
        factors = np.where(is_weather, _WEATHER_FACTOR * factors, -factors)
        self._gain_per_mw = _TOKEN * layout.shape.step_hours * lateness * factors
        certain = layout.scenarios  # the place of the probability 1
        self._scenario = np.array([certain if one.scenario is None else one.scenario for one in charged])[
            owner
        ]

    def gains(self, probabilities: Array) -> Array:
        """Returns each column's gain in money units, given the scenarios' probabilities."""
        mw_per_unit = np.abs(self._rows.coefficients.evaluate(self._matrix.parameters.values()))
        gains = self._gain_per_mw * mw_per_unit * np.append(probabilities, 1.0)[self._scenario]
        return np.asarray(np.bincount(self._rows.columns, gains, len(self._matrix.variables)), float)


def _charged_powers(plant: Plant, layout: Layout, model: Any) -> list[_Charged]:
    """Returns what is sold in each market, each part's power, and each provider's upward reserve."""
    charged = []
    for place, (name, block) in enumerate(model.markets.items()):
        sold_mw = block.award if name in plant.obligations else block.position
        charged.append(_Charged(sold_mw, _MARKET_FACTOR * _factor(place, len(model.markets)), None))
    for place, name in enumerate(plant.tie_order):
        factor = _factor(place, len(plant.parts))
        for s, block in enumerate(model.blocks[name]):
            charged.append(_Charged(block.power, factor, None if name in layout.shared else s))
        if name in plant.providers and name not in layout.on_rule:
            for s, scenario in model.scenario.items():
                charged.append(_Charged(scenario.reserve.spare_mw[name], _MARKET_FACTOR * factor, s))
    return charged


def _factor(place: int, count: int) -> float:
    """Returns a factor that rises with the place in an order, from 1 towards 1.5."""
    return float(1 + np.sqrt(place / count) / 2)


def _weather_columns(model: Any, matrix: Matrix) -> list[int]:
    """Returns the columns of all output that the weather gives."""
    outputs = [roles_of(block).weather_output for blocks in model.blocks.values() for block in blocks]
    variables = [mw for output in outputs if output is not None for mw in output.values()]
    return list(matrix.compile_expressions(variables).columns)
