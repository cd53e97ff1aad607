"""The plant as a whole: its parts, its limits, and the data that they need."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from pydantic import Field

from sim.arrays import Array
from sim.assets import Asset
from sim.component import Component, State
from sim.contracts import Contract
from sim.market import Market
from sim.quantity import Amount, Lookup, Quantity, Scaled, resolve, series_of
from sim.settings import Settings
from sim.window import Span

States = dict[str, State]


class Grid(Settings):
    """Limits on the sum of all assets' power."""

    import_mw: Amount | None = Field(None, description="Most that the plant may draw.")
    export_mw: Amount | None = Field(None, description="Most that the plant may feed in.")

    def quantities(self) -> dict[str, Quantity]:
        limits = {"import_mw": self.import_mw, "export_mw": self.export_mw}
        return {key: limit for key, limit in limits.items() if limit is not None}


class Smoothness(Settings):
    """Limits on the planned output of each day, as shares of that day's mean output."""

    max_change: float | None = Field(None, ge=0, description="Largest change from one step to the next.")
    max_above_mean: float | None = Field(None, ge=0, description="How far the peak may exceed the mean.")
    max_below_mean: float | None = Field(None, ge=0, description="How far the trough may fall below it.")


@dataclass(frozen=True)
class PlantInputs:
    """One version of a span's data: the truth, a forecast or a scenario."""

    span: Span
    lookup: Lookup
    parts: dict[str, dict[str, Array]]  # by asset or contract, then by input
    grid: dict[str, Array]


@dataclass(frozen=True)
class Plant:
    market: Market
    assets: Mapping[str, Asset] = field(default_factory=dict)
    contracts: Mapping[str, Contract] = field(default_factory=dict)
    grid: Grid = field(default_factory=Grid)
    smoothness: Smoothness = field(default_factory=Smoothness)

    @cached_property
    def parts(self) -> dict[str, Component]:
        return {**self.assets, **self.contracts}

    @cached_property
    def references(self) -> dict[str, str]:
        """The series that a plan needs, by the scenario key that names each."""
        owners: dict[str, Market | Grid | Component] = {"market": self.market, "grid": self.grid}
        owners |= {f"assets.{name}": asset for name, asset in self.assets.items()}
        owners |= {f"contracts.{name}": contract for name, contract in self.contracts.items()}
        return {
            f"{path}.{key}": series
            for path, owner in owners.items()
            for key, quantity in owner.quantities().items()
            if (series := series_of(quantity)) is not None
        }

    @cached_property
    def series(self) -> list[str]:
        return list(dict.fromkeys(self.references.values()))

    @cached_property
    def price_series(self) -> set[str]:
        """Those in money, or that go into a price. Every other series is a volume."""
        return {
            name
            for key, name in self.references.items()
            if key.startswith("market.") or key.endswith(("price", "cost"))
        }

    def units(self, currency: str) -> dict[str, str]:
        """The unit of each series that some key takes unscaled, as that key's name tells it."""
        by_suffix = {"mw": "MW", "m3s": "m³/s"}
        volumes = {
            quantity: by_suffix[suffix]
            for part in self.parts.values()
            for key, quantity in part.quantities().items()
            if isinstance(quantity, str) and (suffix := key.rpartition("_")[2]) in by_suffix
        }
        return volumes | dict.fromkeys(sorted(self.price_series), f"{currency}/MWh")

    def series_ranges(self) -> dict[str, tuple[float, float]]:
        """For each series, the widest range that any of its users can make use of."""
        lows: dict[str, list[float]] = {name: [] for name in self.series}
        highs = dict.fromkeys(self.series, -np.inf)
        owners: list[Market | Grid | Component] = [self.market, self.grid, *self.parts.values()]
        for owner in owners:
            ranges = owner.input_ranges() if isinstance(owner, Component) else {}
            for key, quantity in owner.quantities().items():
                if (name := series_of(quantity)) is not None:
                    scale = quantity.scale if isinstance(quantity, Scaled) else 1.0
                    has_range = key in ranges and scale > 0
                    lows[name] += [ranges[key][0] / scale] if has_range else []
                    highs[name] = max(highs[name], ranges[key][1] / scale if has_range else np.inf)
        return {name: (min(lows[name], default=-np.inf), highs[name]) for name in self.series}

    def initial_states(self) -> States:
        return {name: part.initial_state() for name, part in self.parts.items()}

    def inputs(self, lookup: Lookup, span: Span, nominated: Mapping[str, Array]) -> PlantInputs:
        """`nominated` holds the contract schedules fixed so far, on the whole grid, and NaN elsewhere."""
        parts = {name: part.inputs(lookup, span) for name, part in self.parts.items()}
        for name, contract in self.contracts.items():
            if (schedule := contract.nominate(parts[name], lookup(self.market.price), span)) is not None:
                fixed = nominated[name][span.start : span.stop] if name in nominated else schedule
                parts[name]["power_mw"] = np.where(np.isnan(fixed), schedule, fixed)
        grid = {
            key: resolve(limit, lookup, span.steps).clip(0) for key, limit in self.grid.quantities().items()
        }
        return PlantInputs(span, lookup, parts, grid)

    def bid_range_mw(
        self, inputs: PlantInputs, seen: Mapping[str, float], within_grid: bool = True
    ) -> tuple[Array, Array]:
        """The least and most that the plant could sell in each step. `seen` is each series' peak so far."""
        low_mw, high_mw = np.zeros(inputs.span.steps), np.zeros(inputs.span.steps)
        for name, asset in self.assets.items():
            peaks = {
                key: max(
                    np.abs(inputs.parts[name][key]).max(),
                    abs(resolve(quantity, lambda s: np.array([seen[s]]), 1)[0]),
                )
                for key, quantity in asset.quantities().items()
            }
            least_mw, most_mw = asset.power_range_mw(peaks)
            low_mw, high_mw = low_mw + least_mw, high_mw + most_mw
        if within_grid:
            low_mw = np.maximum(low_mw, -inputs.grid.get("import_mw", np.inf))
            high_mw = np.minimum(high_mw, inputs.grid.get("export_mw", np.inf))
        for name, contract in self.contracts.items():
            least, most = contract.band_mw(inputs.parts[name]["power_mw"])
            low_mw, high_mw = low_mw - most, high_mw - least
        return low_mw, high_mw
