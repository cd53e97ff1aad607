"""How far an asset could move from its plan when reserve is activated."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, slots=True)
class Headroom:
    """The power and energy that one unit of an asset has free for reserve in one step.

    The values are numbers in `Asset.reserve_room`, and Pyomo expressions in `Asset.planned_reserve_room`.

    Attributes:
        up_mw: By how many MW it could raise its power into the grid. Of a list of limits, the least counts.
        down_mw: By how many MW it could lower that power, likewise.
        up_mwh: The MWh that it could give, at the grid side, as a pair: at the step's start and at its end.
            Left out, its energy is unlimited.
        down_mwh: The MWh that it could take, likewise.
    """

    up_mw: Any
    down_mw: Any
    up_mwh: Sequence[Any] = ()
    down_mwh: Sequence[Any] = ()

    def limits(self, sign: int) -> tuple[Sequence[Any], Sequence[Any]]:
        """The limits in one direction.

        Args:
            sign: 1 for upward reserve, and −1 for downward.

        Returns:
            The limits on power in MW, of which there is at least one, and those on energy in MWh.
        """
        power_mw = self.up_mw if sign > 0 else self.down_mw
        energy_mwh = self.up_mwh if sign > 0 else self.down_mwh
        if isinstance(power_mw, tuple | list):
            return power_mw, energy_mwh
        return (power_mw,), energy_mwh
