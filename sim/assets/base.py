"""The base class of every asset kind, a user's own included."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from sim.assets.headroom import Headroom
from sim.basics.arrays import Array
from sim.basics.quantity import Amount, Lookup, Quantity
from sim.parts.component import Component, Outcome, Setpoints, State, Values
from sim.time.window import Shape, Span


@dataclass(slots=True)
class Step:
    """One step of delivery, as one asset meets it."""

    setpoint: Values
    inputs: Values  # realized
    hours: float
    relief_mw: float = 0.0  # a change of power that a grid limit asks for, on top of the plan
    deficit_mw: float = 0.0  # by which the plant is short, for an asset whose setpoint `covers` is 1


class _ShareInService:
    """Marks the `availability` key of `Asset`. A class that declares that key anew drops the mark."""


class Asset(Component):
    """Something that produces, stores or consumes power.

    Its block may hold `import_relief` or `export_relief`: by step, MW by which it gives way, and which it may
    use only where that grid limit binds.
    """

    availability: Annotated[Amount | None, _ShareInService] = Field(
        None,
        description="The share of its power that is in service. A series that is known ahead is a planned "
        "outage, and a measured one a forced outage.",
    )

    # Whether it applies `availability` itself. If not, its power is held to that share of its range.
    derates_itself: ClassVar[bool] = False
    # When a grid limit binds, assets give way in this order, lowest first.
    relief_order: ClassVar[int] = 1
    # Whether it counts towards the plant's output, for smoothness limits and firm contracts.
    generates: ClassVar[bool] = True

    @model_validator(mode="after")
    def _availability_is_a_share(self) -> Self:
        if self.has_outages and isinstance(self.availability, float) and self.availability > 1:
            raise ValueError(f"availability is a share, from 0 to 1, not {self.availability:g}")
        return self

    @cached_property
    def has_outages(self) -> bool:
        """Whether `availability` is given, and is not a key to which a user's class gives its own meaning."""
        is_share_in_service = _ShareInService in type(self).model_fields["availability"].metadata
        return is_share_in_service and self.availability is not None

    def every_quantity(self) -> dict[str, Quantity]:
        return self.quantities() | ({"availability": self.availability or 0.0} if self.has_outages else {})

    def inputs(self, lookup: Lookup, span: Span) -> dict[str, Array]:
        inputs = super().inputs(lookup, span)
        return inputs | {"availability": inputs["availability"].clip(0, 1)} if self.has_outages else inputs

    @property
    def firm_backup_mw(self) -> float:
        """The MW that it can give at any time and for as long as is needed, as a backup generator can."""
        power_mw, energy_mwh = self.firm_capacity()
        return power_mw if energy_mwh == np.inf else 0.0

    @property
    def firm_storage(self) -> tuple[float, float]:
        """The MW and MWh that it can give from a full store. Both are 0 if it has none."""
        power_mw, energy_mwh = self.firm_capacity()
        return (power_mw, energy_mwh) if energy_mwh < np.inf else (0.0, 0.0)

    @property
    def is_energy_store(self) -> bool:
        """Whether it gives power from a store of limited size, which reserve activation can drain or fill."""
        _, energy_mwh = self.firm_storage
        return energy_mwh > 0

    def firm_capacity(self) -> tuple[float, float]:
        """The power and energy with which it can lower the plant's import at any time.

        Overriding this is a short way to declare `firm_backup_mw` or `firm_storage`, whose defaults read it.

        Returns:
            MW and MWh. The MWh of a backup generator are infinite.
        """
        return 0.0, 0.0

    def binding_hours(self) -> float:
        """For how long one decision ties its hands, which a plan should be able to see."""
        return 0.0

    @abstractmethod
    def power_range_mw(self, peaks: Mapping[str, float]) -> tuple[float, float]:
        """The least and most power that it can ever give. `peaks` is the largest size of each input."""

    @abstractmethod
    def step(self, state: State, step: Step) -> Outcome:
        """Follows the setpoint as far as physics allows. It must not change `state`."""

    def weather_mw(self, inputs: Mapping[str, Array], setpoints: Setpoints) -> Array | float:
        """For an asset that follows the weather, its power under a plan. Inputs may have a row a scenario."""
        return 0.0

    def curtailment_price(self, inputs: Mapping[str, Array]) -> Array | None:
        """For an asset that follows the weather, the price under which it would rather give nothing."""
        return None

    def reserve_room(self, state: State, step: Step, outcome: Outcome) -> Sequence[Headroom]:
        """To provide reserve: the room that a step leaves in each of its units.

        A call comes as `relief_mw`.
        """
        return ()

    def planned_reserve_room(self, block: Any, shape: Shape, t: int) -> Sequence[Headroom]:
        """The same in step `t` of its Pyomo block."""
        return ()

    def offers_reserve(self) -> bool:
        return type(self).reserve_room is not Asset.reserve_room

    def fault_in(self, inputs: Mapping[str, Array]) -> tuple[int, str] | None:
        """The first step of its realized data that it cannot use, and why."""
        return None

    def marginal_cost_terms(self, power_mw: Array) -> tuple[float | Array, float | Array] | None:
        """`a` and `b` of its hourly fuel cost a·P² + b·P, if it burns fuel."""
        return None
