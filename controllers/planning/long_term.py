"""What a plan expects after its window: paths of prices and weather, and what the grid lets an asset earn."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from sim.basics.arrays import Array
from sim.basics.quantity import Quantity, scale_of, series_of
from sim.observation import Observation

T = TypeVar("T")

_NEEDED = 10.0  # times the dearest price: the worth of a MWh without which an import limit would break


class Paths:
    """The `Future` from step `start` on. It rests on the latest gate alone, so a day's plans can share it."""

    def __init__(self, observation: Observation, start: int) -> None:
        self._observation, self._plant, self._start = observation, observation.plant, start
        self._memory: dict[Hashable, Any] = {}

    def remembered(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._memory:
            self._memory[key] = compute()
        found: T = self._memory[key]
        return found

    def _by_step(self, quantity: Quantity, steps: int) -> Array:
        if (name := series_of(quantity)) is None:
            assert isinstance(quantity, float | int)
            return np.full((1, steps), float(quantity))
        stop = min(self._start + steps, self._observation.calendar.steps)
        paths = self.remembered((name, stop), lambda: self._observation.paths(name, self._start, stop))
        if (lacking := steps - paths.shape[1]) > 0:  # the period ends within an hour
            paths = np.pad(paths, ((0, 0), (0, lacking)), "edge")
        return paths * scale_of(quantity)

    def values(self, quantity: Quantity, steps: int) -> Array:
        return np.asarray(self._by_step(quantity, steps).mean(axis=0))

    def paths(self, quantity: Quantity, hours: int) -> Array:
        per_hour = self._observation.calendar.steps_per_hour
        paths = self._by_step(quantity, hours * per_hour)
        return paths if per_hour == 1 else paths.reshape(len(paths), hours, per_hour).mean(axis=2)

    def spot(self, hours: int) -> Array:
        return self.paths(self._plant.market.price, hours)

    def demand_mw(self, hours: int) -> Array:
        def compute() -> Array:
            demand_mw = np.zeros((1, hours))
            for asset in self._plant.assets.values():
                if asset.follows_weather:
                    inputs = {key: self.paths(one, hours) for key, one in asset.every_quantity().items()}
                    demand_mw = demand_mw - asset.weather_mw(inputs, {})
            return demand_mw

        return self.remembered(("demand", hours), compute)

    def outlets(self, low_mw: Array | float, high_mw: Array | float, hours: int) -> list[tuple[Array, Array]]:
        plant, market = self._plant, self._plant.market
        limits = {key: self.paths(limit, hours).clip(0) for key, limit in plant.grid.quantities().items()}
        price = self.spot(hours)
        if not (limits or market.has_tariffs):
            return [(np.asarray(high_mw - low_mw), price)]
        sale = market.sale.price(price) if market.sale else price
        purchase = (
            market.purchase.price(price, lambda name: self.paths(name, hours)) if market.purchase else price
        )
        # The asset's power at which the meter meets each limit, and stands still.
        demand_mw, purchase = self.demand_mw(hours), np.maximum(purchase, sale)
        parts: list[tuple[Array | float, Array]] = [
            (demand_mw, purchase),
            (demand_mw + limits.get("export_mw", np.inf), sale),
            (np.inf, sale.clip(max=0)),
        ]
        if "import_mw" in limits:
            backup_mw = plant.firm_backup_mw
            needed = np.full_like(price, _NEEDED * max(float(np.abs(purchase).max()), 1.0))
            parts.insert(0, (demand_mw - limits["import_mw"] - backup_mw, needed))
        outlets, reached_mw = [], low_mw
        for edge_mw, worth in parts:
            edge_mw = np.clip(edge_mw, low_mw, high_mw)
            outlets.append((np.asarray(edge_mw - reached_mw), worth))
            reached_mw = edge_mw
        return outlets
