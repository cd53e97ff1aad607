"""The terminal value of a store's state of charge, and of the cycles that its year has left."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sim.basics.arrays import Array
from sim.basics.quantity import Quantity
from sim.time.window import LongTermScenarios, Window
from sim.valuation.curve import WORTHLESS, ValueCurve, value_segments
from sim.valuation.recursion import (
    FinalUse,
    StockOutlook,
    Use,
    highest_earning,
    hours_ahead,
    share_in_service,
    value_curve,
)

# A day has this many pairs of an hour to charge in and an hour to discharge in.
_PAIRS_PER_DAY = 12
# A day's prices have about two swings, and the second is the lesser.
_PAYING_CYCLES_PER_DAY = 1.5
# The segments of the cycles' value are finest over as many as a plan might spend.
_REACHABLE_CYCLES_PER_DAY = 3
# The share of the best cycle's worth to which a cycle's opportunity cost is rounded. Finer takes more curves.
_CYCLE_COST_RESOLUTION = 1e-3


@dataclass(frozen=True)
class CycleBudget:
    """What a store may still release under a yearly limit on its cycles. Its block is named `year`.

    Attributes:
        left_mwh: What is left in the year in which the window ends, before the window spends any.
        year_mwh: That year's whole budget.
        days_left: That year's days after the window.
        cycles_per_day: The daily limit, if there is one too.
    """

    left_mwh: float
    year_mwh: float
    days_left: int
    cycles_per_day: float | None


@dataclass(frozen=True)
class StoredEnergy:
    """Energy in a store that charges from the grid and discharges to it.

    Attributes:
        content_mwh: The state of charge at the window's start, above the least allowed.
        usable_mwh: The most that the content can be.
        final_mwh: The content that must be left when the simulated period ends.
        charge_mw: The most that it draws, at the grid side.
        discharge_mw: The most that it gives, at the grid side.
        charge_efficiency: The share of what is drawn that is stored.
        discharge_efficiency: The share of what is released that reaches the grid.
        wear_cost: The cost of each MWh discharged.
        hourly_retention: The share of the content that is still there after an hour.
        availability: The share of its power that is in service, if it has outages.
        cycles: The yearly limit on its cycles, if it has one.
    """

    content_mwh: float
    usable_mwh: float
    final_mwh: float
    charge_mw: float
    discharge_mw: float
    charge_efficiency: float
    discharge_efficiency: float
    wear_cost: float
    hourly_retention: float
    availability: Quantity | None
    cycles: CycleBudget | None

    def parameters(self, window: Window, cache_key: Hashable) -> dict[str, ArrayLike]:
        """Values the cycles first, because their opportunity cost lowers what a stored MWh can earn."""
        if self.cycles is None:
            return dict(self._energy_segments(window, cache_key, cycle_cost=0.0))
        curve = self._remembered_cycle_curve(self.cycles, window, cache_key)
        reachable_mwh = _REACHABLE_CYCLES_PER_DAY * len(window.span.days) * self.usable_mwh
        cycles = value_segments(curve, self.cycles.left_mwh, self.cycles.left_mwh - reachable_mwh)
        # Rounding lets the plans of a day share one curve.
        resolution = _CYCLE_COST_RESOLUTION * float(np.abs(curve.values).max()) or 1.0
        cycle_cost = resolution * round(max(float(cycles["worth"][-1]), 0.0) / resolution)
        energy = self._energy_segments(window, cache_key, cycle_cost)
        return {"year.worth": cycles["worth"], "year.width": cycles["width"], **energy}

    def _energy_segments(self, window: Window, cache_key: Hashable, cycle_cost: float) -> dict[str, Array]:
        future = window.terminal.future
        curve = WORTHLESS
        if future and window.hours_left and self.usable_mwh:
            curve = future.remembered(
                (cache_key, cycle_cost), lambda: self._energy_curve(future, window.hours_left, cycle_cost)
            )
        window_hours = window.span.steps * window.step_hours
        lowest_mwh = self.content_mwh - window_hours * self.discharge_mw / self.discharge_efficiency
        highest_mwh = self.content_mwh + window_hours * self.charge_mw * self.charge_efficiency
        return value_segments(curve, self.usable_mwh, lowest_mwh, highest_mwh)

    @property
    def _rates_mw(self) -> tuple[float, float]:
        """How fast the content can rise, and how fast it can fall."""
        return self.charge_mw * self.charge_efficiency, self.discharge_mw / self.discharge_efficiency

    def _energy_curve(self, future: LongTermScenarios, hours_left: float, cycle_cost: float) -> ValueCurve:
        """A stored MWh saves charging one later, or is sold."""
        turnover_hours = sum(self.usable_mwh / mw for mw in self._rates_mw if mw) or np.inf
        hours = hours_ahead(turnover_hours, hours_left)
        share = share_in_service(future, self.availability, hours)

        saved_charges = []
        for mw, price in future.outlets(-self.charge_mw * share, 0.0, hours):
            saved_charges.append(Use(mw * self.charge_efficiency, price / self.charge_efficiency))
        sales = []
        for mw, price in future.outlets(0.0, self.discharge_mw * share, hours):
            earns = (price - self.wear_cost) * self.discharge_efficiency - cycle_cost
            # At a negative price, a sale that beat a saved charge would burn energy by doing both at once.
            earns = np.minimum(earns, price / self.charge_efficiency)
            sales.append(Use(mw / self.discharge_efficiency, earns))

        final_uses = None
        if hours >= hours_left:
            above_any_charge = 2 * highest_earning(saved_charges) or future.money_unit(hours)
            final_uses = [FinalUse(self.final_mwh, above_any_charge), FinalUse(self.usable_mwh, 0.0)]
        outlook = StockOutlook(
            size=self.usable_mwh,
            hours=hours,
            uses=[*saved_charges, *sales],
            final_uses=final_uses,
            inflow=sum(use.amount for use in saved_charges),
            turnover_hours=turnover_hours,
            hourly_retention=self.hourly_retention,
        )
        return value_curve(outlook)

    def _remembered_cycle_curve(self, budget: CycleBudget, window: Window, cache_key: Hashable) -> ValueCurve:
        future = window.terminal.future
        if not (future and budget.days_left):
            return WORTHLESS
        return future.remembered((cache_key, "cycles"), lambda: self._cycle_curve(budget, future))

    def _cycle_curve(self, budget: CycleBudget, future: LongTermScenarios) -> ValueCurve:
        """Each further hour of cycling in a day earns its next dearest sale less its next cheapest charge."""
        days = budget.days_left
        sale_price = _mean_price(future.outlets(0.0, self.discharge_mw, 24 * days), self.discharge_mw)
        charge_price = _mean_price(future.outlets(-self.charge_mw, 0.0, 24 * days), self.charge_mw)
        sale_price, charge_price = np.broadcast_arrays(sale_price, charge_price)

        # By path, day and pair of hours.
        dearest = np.sort(sale_price.reshape(-1, days, 24))[:, :, ::-1][:, :, :_PAIRS_PER_DAY]
        cheapest = np.sort(charge_price.reshape(-1, days, 24))[:, :, :_PAIRS_PER_DAY]
        margins = (dearest - self.wear_cost) * self.discharge_efficiency - cheapest / self.charge_efficiency

        daily_mwh = min(budget.cycles_per_day or np.inf, _PAYING_CYCLES_PER_DAY) * self.usable_mwh
        cumulative_mwh = np.minimum(min(self._rates_mw) * np.arange(_PAIRS_PER_DAY + 1), daily_mwh)
        cycling = Use(np.tile(np.diff(cumulative_mwh), days), margins.reshape(len(margins), -1))
        outlook = StockOutlook(
            size=budget.year_mwh,
            hours=_PAIRS_PER_DAY * days,
            uses=[cycling],
            final_uses=[FinalUse(budget.year_mwh, 0.0)],
        )
        return value_curve(outlook)


def _mean_price(outlets: list[tuple[Array, Array]], total_mw: float) -> Any:
    """By path and hour, the price of a range of power whose parts have different prices."""
    return sum(mw * price for mw, price in outlets) / (total_mw or 1.0)
