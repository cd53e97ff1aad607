"""The plant as a whole: its parts, its limits, and the data that they need."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from sim.assets import Asset
from sim.basics.arrays import Array
from sim.basics.quantity import POWER, SHARE, Amount, Lookup, Measure, Quantity, resolve, scale_of, series_of
from sim.basics.settings import Settings
from sim.contracts import AsProduced, Banded, Contract, PeakCharge
from sim.markets import DayAhead, Gate, Market
from sim.markets.base import ReserveObligation
from sim.markets.sequence import in_order
from sim.parts.component import Component, State, measure_by_ending
from sim.time.calendar import Calendar
from sim.time.known import Daily
from sim.time.window import Span

States = dict[str, State]

DAY_AHEAD = "day_ahead"  # the name of `[market]` among the markets
PURCHASE = "purchase"  # and of its peak charge among the parts


class Grid(Settings):
    """Limits on the sum of all assets' power."""

    import_mw: Amount | None = Field(None, description="Most that the plant may draw.")
    export_mw: Amount | None = Field(None, description="Most that the plant may feed in.")

    def quantities(self) -> dict[str, Quantity]:
        limits = {"import_mw": self.import_mw, "export_mw": self.export_mw}
        return {key: limit for key, limit in limits.items() if limit is not None}

    def measures(self) -> dict[str, Measure]:
        return dict.fromkeys(self.quantities(), POWER)


class Smoothness(Settings):
    """Limits on the planned output of each day, as shares of that day's mean output."""

    max_change: float | None = Field(None, ge=0, description="Largest change from one step to the next.")
    max_above_mean: float | None = Field(None, ge=0, description="How far the peak may exceed the mean.")
    max_below_mean: float | None = Field(None, ge=0, description="How far the trough may fall below it.")


@dataclass(frozen=True)
class Use:
    """One key that names a series."""

    key: str  # in the scenario file
    series: str
    scale: float
    measure: Measure
    owner: "Market | Grid | Component"
    range: tuple[float, float] | None  # to which forecasts are held, after scaling
    is_forecast: bool  # or else only the settlement needs it


@dataclass(frozen=True)
class PlantInputs:
    """One version of a span's data: the truth, a forecast or a scenario."""

    span: Span
    lookup: Lookup
    parts: dict[str, dict[str, Array]]  # by asset or contract, then by input
    grid: dict[str, Array]


@dataclass(frozen=True)
class Plant:
    market: DayAhead
    assets: Mapping[str, Asset] = field(default_factory=dict)
    contracts: Mapping[str, Contract] = field(default_factory=dict)
    grid: Grid = field(default_factory=Grid)
    smoothness: Smoothness = field(default_factory=Smoothness)
    named_markets: Mapping[str, Market] = field(default_factory=dict)  # all but `market`, in the file's order

    @property
    def intraday(self) -> dict[str, Any]:
        """The markets of the scenario's `[intraday]` table, by name, for a user's controller."""
        return {name: market for name, market in self.named_markets.items() if market.table == "intraday"}

    @property
    def reserves(self) -> dict[str, Any]:
        """The markets of the scenario's `[reserves]` table, by name, for a user's controller."""
        return {name: market for name, market in self.named_markets.items() if market.table == "reserves"}

    @cached_property
    def parts(self) -> dict[str, Component]:
        return {**self.assets, **self.contracts, **self.charges}

    @cached_property
    def charges(self) -> dict[str, PeakCharge]:
        """The parts that follow the meter."""
        if not (self.market.purchase and self.market.purchase.peak_charge):
            return {}
        stores = [asset.firm_storage for asset in self.assets.values()]
        storage_mw, storage_mwh = np.sum([(0.0, 0.0), *stores], axis=0)
        charge = PeakCharge.model_construct(
            price_per_mw=self.market.purchase.peak_charge,
            backup_mw=self.firm_backup_mw,
            storage_mw=storage_mw,
            storage_mwh=storage_mwh,
        )
        return {PURCHASE: charge}

    @cached_property
    def firm_backup_mw(self) -> float:
        """The power that the backup generators together can give for as long as is needed."""
        return sum(asset.firm_backup_mw for asset in self.assets.values())

    @cached_property
    def banded(self) -> dict[str, Banded]:
        return {name: one for name, one in self.contracts.items() if isinstance(one, Banded)}

    @cached_property
    def offtakes(self) -> dict[str, dict[str, AsProduced]]:
        """By asset, the contracts that pay for its output."""
        found: dict[str, dict[str, AsProduced]] = {}
        for name, one in self.contracts.items():
            if isinstance(one, AsProduced):
                found.setdefault(one.asset, {})[name] = one
        return found

    def traded_share(self, asset: str) -> float:
        """Of an asset's output, what its offtakers leave to the markets."""
        return 1 - sum(one.delivered_share for one in self.offtakes.get(asset, {}).values())

    @cached_property
    def derated(self) -> list[str]:
        """The assets that are held to their availability from outside."""
        return [name for name, asset in self.assets.items() if asset.has_outages and not asset.derates_itself]

    def derated_range_mw(self, name: str, inputs: Mapping[str, float]) -> tuple[float, float]:
        """The least and most power of such an asset, given one step's inputs."""
        low_mw, high_mw = self.assets[name].power_range_mw({key: abs(one) for key, one in inputs.items()})
        return low_mw * inputs["availability"], high_mw * inputs["availability"]

    @cached_property
    def markets(self) -> dict[str, Market]:
        """Those for energy are in the order in which each step meets them."""
        return in_order({DAY_AHEAD: self.market, **self.named_markets})

    @cached_property
    def results(self) -> dict[str, Daily | None]:
        """By market, when an auction's results are out."""
        return {name: market.results(self.markets) for name, market in self.markets.items()}

    def gates(self, name: str, calendar: Calendar, day: int) -> Iterator[Gate]:
        return self.markets[name].gates(name, calendar, day, self.results[name])

    @cached_property
    def obligations(self) -> dict[str, ReserveObligation]:
        """By market. Where room is short, the highest penalty is held first, then the fewest providers."""
        found = {
            name: obligation
            for name, market in self.markets.items()
            if (obligation := market.obligation(self.assets))
        }
        return dict(sorted(found.items(), key=lambda item: (-item[1].penalty, len(item[1].providers))))

    @cached_property
    def providers(self) -> list[str]:
        return list(
            dict.fromkeys(name for obligation in self.obligations.values() for name in obligation.providers)
        )

    @cached_property
    def relief_order(self) -> list[str]:
        return sorted(self.assets, key=lambda name: self.assets[name].relief_order)

    @cached_property
    def generators(self) -> list[str]:
        """The assets whose power is the plant's output, for smoothness limits and firm contracts."""
        return [name for name, asset in self.assets.items() if asset.generates]

    @cached_property
    def has_quadratic_cost(self) -> bool:
        probes = [asset.marginal_cost_terms(np.ones(1)) for asset in self.assets.values()]
        return any(terms is not None and np.any(terms[0]) for terms in probes)

    @cached_property
    def is_coupled(self) -> bool:
        """Whether what is best for one part depends on what the others do."""
        limits = [
            *self.grid.quantities(),
            *self.obligations,
            *self.offtakes,
            *(limit for _, limit in self.smoothness if limit is not None),
        ]
        return bool(limits) or self.market.has_tariffs or any(one.firm for one in self.banded.values())

    @cached_property
    def uses(self) -> list[Use]:
        owners: dict[str, Market | Grid | Component] = {"market": self.market, "grid": self.grid}
        owners |= {market.key(name): market for name, market in self.markets.items()}
        owners |= {f"assets.{name}": asset for name, asset in self.assets.items()}
        owners |= {f"contracts.{name}": contract for name, contract in self.contracts.items()}
        uses = []
        for path, owner in owners.items():
            planned = owner.every_quantity() if isinstance(owner, Component) else owner.quantities()
            measures = owner.measures()
            ranges = owner.input_ranges() if isinstance(owner, Component | Market) else {}
            if isinstance(owner, Asset) and owner.has_outages:
                measures, ranges = measures | {"availability": SHARE}, ranges | {"availability": (0.0, 1.0)}
            for key, quantity in (planned | (owner.hindsight() if isinstance(owner, Market) else {})).items():
                if (series := series_of(quantity)) is not None:
                    measure, scale = measures.get(key) or measure_by_ending(key), scale_of(quantity)
                    uses.append(
                        Use(f"{path}.{key}", series, scale, measure, owner, ranges.get(key), key in planned)
                    )
        return uses

    @cached_property
    def series(self) -> list[str]:
        """Those that a plan needs a forecast of."""
        return list(dict.fromkeys(use.series for use in self.uses if use.is_forecast))

    @cached_property
    def day_ahead_series(self) -> list[str]:
        """Those that no other market alone needs."""
        uses = [use for use in self.uses if not isinstance(use.owner, Market) or use.owner.opens_day]
        return list(dict.fromkeys(use.series for use in uses if use.is_forecast))

    @cached_property
    def price_series(self) -> set[str]:
        return {use.series for use in self.uses if use.is_forecast and use.measure.role == "price"}

    def units(self, currency: str) -> dict[str, str]:
        """The unit of each series that is forecast. A scaled volume may be a mere profile, so it has none."""
        units = {}
        for use in sorted(self.uses, key=lambda use: (use.measure.role == "price", use.series)):
            if use.is_forecast and use.measure.unit and (use.scale == 1 or use.measure.role == "price"):
                units[use.series] = use.measure.unit.replace("money", currency)
        return units

    def series_ranges(self) -> dict[str, tuple[float, float]]:
        """For each series, the widest range that any of its users can make use of."""
        lows: dict[str, list[float]] = {name: [] for name in self.series}
        highs = dict.fromkeys(self.series, -np.inf)
        for use in self.uses:
            if use.is_forecast and use.range and use.scale > 0:
                lows[use.series].append(use.range[0] / use.scale)
                highs[use.series] = max(highs[use.series], use.range[1] / use.scale)
            elif use.is_forecast:
                highs[use.series] = np.inf
        return {name: (min(lows[name], default=-np.inf), highs[name]) for name in self.series}

    def initial_states(self) -> States:
        return {name: part.initial_state() for name, part in self.parts.items()}

    def inputs(self, lookup: Lookup, span: Span, nominated: Mapping[str, Array]) -> PlantInputs:
        """`nominated` holds the contract schedules fixed so far, on the whole grid, and NaN elsewhere."""
        parts = {name: part.inputs(lookup, span) for name, part in self.parts.items()}
        for name, one in self.contracts.items():
            parts[name] |= one.terms(parts[name], lookup(self.market.price))
        for name, contract in self.banded.items():
            if (schedule := contract.nominate(parts[name], lookup(self.market.price), span)) is not None:
                fixed = nominated[name][span.start : span.stop] if name in nominated else schedule
                parts[name]["power_mw"] = np.where(np.isnan(fixed), schedule, fixed)
        grid = {
            key: resolve(limit, lookup, span.steps).clip(0) for key, limit in self.grid.quantities().items()
        }
        return PlantInputs(span, lookup, parts, grid)

    def power_range_mw(self, inputs: PlantInputs, seen: Mapping[str, float]) -> tuple[float, float]:
        """The least and most that the assets could give together. `seen` is each series' peak so far."""
        ranges_mw = [self._asset_range_mw(name, inputs, seen) for name in self.assets]
        return sum((low for low, _ in ranges_mw), 0.0), sum((high for _, high in ranges_mw), 0.0)

    def _asset_range_mw(
        self, name: str, inputs: PlantInputs, seen: Mapping[str, float]
    ) -> tuple[float, float]:
        peaks = {
            key: max(np.abs(inputs.parts[name][key]).max(), _peak(quantity, seen))
            for key, quantity in self.assets[name].quantities().items()
        }
        return self.assets[name].power_range_mw(peaks)

    def bid_range_mw(self, inputs: PlantInputs, seen: Mapping[str, float]) -> tuple[Array, Array]:
        """The least and most that the plant could sell in each step."""
        low_mw, high_mw = (np.full(inputs.span.steps, mw) for mw in self.power_range_mw(inputs, seen))
        if inputs.grid:
            limits_mw = -inputs.grid.get("import_mw", np.inf), inputs.grid.get("export_mw", np.inf)
            low_mw, high_mw = low_mw.clip(*limits_mw), high_mw.clip(*limits_mw)
            for name in self.offtakes:  # what its own demand used of an offtaker's share is bought back
                low_mw = low_mw - (1 - self.traded_share(name)) * self._asset_range_mw(name, inputs, seen)[1]
        for name, contract in self.banded.items():
            least, most = contract.band_mw(inputs.parts[name]["power_mw"])
            low_mw, high_mw = low_mw - most, high_mw - least
        return low_mw, high_mw


def _peak(quantity: Quantity, seen: Mapping[str, float]) -> float:
    series = series_of(quantity)
    return abs(seen[series] * scale_of(quantity)) if series is not None else 0.0
