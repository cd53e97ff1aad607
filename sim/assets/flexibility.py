"""What an asset tells the feedback: how far it can move in a step, at what cost, and from which stock."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple


class Tranche(NamedTuple):
    """A stretch of a unit's power range in which each further MWh costs the same.

    Power into the grid is positive, so a store's charging is a tranche below 0. In a `Flexibility` the
    fields are numbers. In a `Stock` they may also be arrays, with a value for each step.

    Attributes:
        low_mw: Where it begins.
        high_mw: Where it ends.
        cost_per_mwh: What the unit pays for each MWh by which it moves up, and saves by moving down.
        draw_per_mwh: What each such MWh takes from the unit's stock, in the stock's own unit.
    """

    low_mw: Any
    high_mw: Any
    cost_per_mwh: Any = 0.0
    draw_per_mwh: Any = 0.0


class Flexibility(NamedTuple):
    """The powers that one unit of an asset can reach in one step.

    Attributes:
        power_mw: Its power at its setpoint.
        tranches: Its range, from the lowest power up, with no gaps. Their costs must not fall.
        stock: The key in the asset's state of the stock that it draws on, if any.
        start_cost: For a unit that is off, the money that it takes to run at the foot of its first
            tranche in this step. None for a unit that runs.
    """

    power_mw: float
    tranches: Sequence[Tranche]
    stock: str | None = None
    start_cost: float | None = None


@dataclass(frozen=True)
class Stock:
    """Stored energy, heat or water over a run of steps, so that the feedback can value it.

    level[t] − low = retention · (level[t−1] − low) + hours · (inflow − draw_per_mwh · power)

    Levels are in the unit of the asset's state. An array has a value for each step, or a row of those
    for each way in which the weather may turn out.

    Attributes:
        key: Its key in the asset's state, such as `level_mwh`.
        high: The most that it holds at each step's end.
        tranches: The power range of the unit that draws on it, whatever the level.
        low: The least that it holds.
        inflow: What comes in each hour while that unit stands still. A demand is negative.
        retention: The share of its content that a step leaves.
        promised: The least level that must be left at each step's end, if more than `low`.
        shortfall_price: What each unit costs that is lacking. Left out, a lack is avoided at any cost.
        spills: Whether what does not fit flows over at no cost.
        refill_steps: For a stock that others feed, the steps until a new plan can make good a lack.
        inflow_input: For such a stock, the input that its own inflow follows, and the inflow that each unit
            of that gives. Its margin then grows as soon as less is measured than any path foresaw.
        variable: The variable of the asset's Pyomo block that holds the level above `low`, by step.
            With it, plans keep a margin for the forecasts' errors.
        variable_size: The level that one unit of that variable stands for.
        planned_mw: The unit's power under the plan, if the asset has several units.
        unit: The number of that unit among the asset's.
        terminal: The prefix of the parameters that price it at a plan's end, if its asset has any.
        terminal_offset: What those count beside it, in the unit of `variable`.
    """

    key: str
    high: Any
    tranches: Sequence[Tranche]
    low: float = 0.0
    inflow: Any = 0.0
    retention: float = 1.0
    promised: Any = None
    shortfall_price: float = inf
    spills: bool = False
    refill_steps: int | None = None
    inflow_input: tuple[str, float] | None = None
    variable: str | None = None
    variable_size: float = 1.0
    planned_mw: Any = None
    unit: int = 0
    terminal: str | None = None
    terminal_offset: float = 0.0
