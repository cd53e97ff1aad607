"""How far an asset could move from its plan, for reserve."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, slots=True)
class Headroom:
    """Room in one step: numbers in delivery, and Pyomo expressions in a plan.

    The power may be several limits, of which the least counts. The energy, as the grid would see it, is a
    pair: at the step's start and at its end. Left out, it is unlimited.
    """

    up_mw: Any
    down_mw: Any
    up_mwh: Sequence[Any] = ()
    down_mwh: Sequence[Any] = ()

    def limits(self, sign: int) -> tuple[Sequence[Any], Sequence[Any]]:
        """On power and on energy, upward for 1 and downward for −1."""
        mw, mwh = (self.up_mw, self.up_mwh) if sign > 0 else (self.down_mw, self.down_mwh)
        return mw if isinstance(mw, tuple | list) else (mw,), mwh
