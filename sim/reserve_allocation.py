"""Reserve in one step of delivery: what the assets hold of the awards, and who answers the calls."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf

import numpy as np

from sim.dispatch import AssetDispatch
from sim.markets.base import ReserveObligation
from sim.parts.component import Values

# Setpoints that any provider takes: the part of its planned power that is an expected call.
PLANNED_ACTIVATION = {1: "up_call_mw", -1: "down_call_mw"}
WAIVED = "{}.waived_mw"  # a setpoint of a market's first provider: what it does not mean to hold of the award
ROOM_COLUMNS = ("room_up_mw", "room_down_mw", "room_up_mwh", "room_down_mwh")
_SLACK_MW = 1e-5

Unit = tuple[str, int, int]  # an asset, one of its units, and a direction


@dataclass(slots=True)
class ReserveAllocation:
    mw: dict[str, float] = field(default_factory=dict)  # by market
    shares_mw: dict[tuple[str, Unit], float] = field(default_factory=dict)  # of that, by market and unit

    def by_asset(self, obligations: Mapping[str, ReserveObligation], asset: str) -> list[float]:
        """The values of ROOM_COLUMNS: what an asset keeps free for its shares."""
        room = [0.0] * 4
        for (market, (name, _, sign)), mw in self.shares_mw.items():
            if name == asset:
                room[sign < 0] += obligations[market].power_factor * mw
                room[2 + (sign < 0)] += obligations[market].energy_hours * mw
        return room

    def calls_mw(self, called: Values) -> dict[str, float]:
        """By asset, upward positive."""
        calls_mw: dict[str, float] = {}
        for (market, (asset, _, sign)), mw in self.shares_mw.items():
            if called[market] * sign > 0:
                calls_mw[asset] = calls_mw.get(asset, 0.0) + called[market] * mw
        return calls_mw

    def cut(self, asset: str, delivered: float, called: Values) -> None:
        """An asset answered only this share of its calls, so it held only that share."""
        for (market, unit), mw in self.shares_mw.items():
            if unit[0] == asset and called[market] * unit[2] > 0:
                self.shares_mw[market, unit] = mw * delivered
                self.mw[market] = max(self.mw[market] - mw * (1 - delivered), 0.0)


class ReserveAllocator:
    """`awards_mw` and the `called` shares are by market.

    With `as_planned`, the fleet already answers calls.
    """

    def __init__(
        self, fleet: AssetDispatch, awards_mw: Values, called: Values, limits: Values, as_planned: bool
    ) -> None:
        self._awards_mw = {
            name: awards_mw[name] for name in fleet.plant.obligations if awards_mw.get(name, 0) > 0
        }
        self._rooms: dict[Unit, tuple[float, float]] = {}  # power and energy
        self._needs: dict[
            tuple[str, int], tuple[float, float]
        ] = {}  # the same for each MW, by market and direction
        self.is_sound = True  # whether the power before any call is within the assets' limits
        self._duties, net_mw = fleet.plant.obligations, fleet.net_mw()
        for name in fleet.plant.providers:
            step, hours = fleet.steps[name], fleet.steps[name].hours
            calls = {
                sign: step.setpoint.get(key, 0.0) * as_planned for sign, key in PLANNED_ACTIVATION.items()
            }
            net_mw -= calls[1] - calls[-1]
            rooms = fleet.plant.assets[name].reserve_room(fleet.states[name], step, fleet.outcomes[name])
            calls = {
                sign: mw / max(len(rooms), 1) for sign, mw in calls.items()
            }  # its units share them evenly
            for number, room in enumerate(rooms):
                for sign in (1, -1):
                    mw, mwh = room.limits(sign)
                    # Power counts before any call, and energy that a call has just used still counts.
                    energy_mwh = min(mwh[0], mwh[1] + calls[sign] * hours) if mwh else inf
                    power_mw = min(mw) + calls[sign] - calls[-sign]
                    self.is_sound &= power_mw > -_SLACK_MW
                    self._rooms[name, number, sign] = max(power_mw, 0.0), max(energy_mwh, 0.0)
        for name in self._awards_mw:
            obligation = self._duties[name]
            for sign in obligation.signs:
                call_hours = 0.0 if as_planned else called[name] * sign * hours
                self._needs[name, sign] = obligation.power_factor, max(obligation.energy_hours, call_hours)
        self._grid_mw = {1: limits.get("export_mw", inf) - net_mw, -1: limits.get("import_mw", inf) + net_mw}

    def held(self) -> ReserveAllocation:
        held = self._in_turn()
        is_short = any(held.mw[name] < mw for name, mw in self._awards_mw.items())
        if is_short and len(self._awards_mw) > 1 and len(self._rooms) > 2:
            shuffled = self._at_best()
            return shuffled if sum(shuffled.mw.values()) > sum(held.mw.values()) + _SLACK_MW else held
        return held

    def _units(self, name: str, sign: int) -> list[Unit]:
        return [
            unit
            for asset in self._duties[name].providers
            for unit in self._rooms
            if unit[::2] == (asset, sign)
        ]

    def _in_turn(self) -> ReserveAllocation:
        """Each award takes what the ones before it have left, from its providers in their order."""
        held, rooms, grid_mw = ReserveAllocation(), dict(self._rooms), dict(self._grid_mw)
        for name, awarded_mw in self._awards_mw.items():
            able: dict[int, dict[Unit, float]] = {}
            for sign in self._duties[name].signs:
                factor, hours = self._needs[name, sign]
                able[sign] = {
                    unit: max(min(rooms[unit][0] / factor, rooms[unit][1] / hours if hours else inf), 0.0)
                    for unit in self._units(name, sign)
                }
            mw = max(
                min(
                    awarded_mw, *(min(sum(by_unit.values()), grid_mw[sign]) for sign, by_unit in able.items())
                ),
                0.0,
            )
            held.mw[name] = awarded_mw if mw > awarded_mw - _SLACK_MW else mw
            for sign, by_unit in able.items():
                (factor, hours), left_mw = self._needs[name, sign], mw
                grid_mw[sign] -= mw
                for unit, able_mw in by_unit.items():
                    held.shares_mw[name, unit] = share_mw = min(able_mw, left_mw)
                    rooms[unit] = rooms[unit][0] - factor * share_mw, rooms[unit][1] - hours * share_mw
                    left_mw -= share_mw
        return held

    def _at_best(self) -> ReserveAllocation:
        """The most that any sharing between the units holds, by a small linear program."""
        from scipy.optimize import linprog

        names = list(self._awards_mw)
        shares = [(name, unit) for name, sign in self._needs for unit in self._units(name, sign)]
        sums = [
            [-float(other == name) for other in names]
            + [float((of, unit[2]) == (name, sign)) for of, unit in shares]
            for name, sign in self._needs
        ]
        rows = [
            (
                [0.0] * len(names)
                + [
                    self._needs[name, unit[2]][k] * (own == unit) if own[2] == unit[2] else 0.0
                    for name, own in shares
                ],
                room[k],
            )
            for unit, room in self._rooms.items()
            for k in (0, 1)
        ]
        rows += [
            ([float((name, sign) in self._needs) for name in names] + [0.0] * len(shares), max(mw, 0.0))
            for sign, mw in self._grid_mw.items()
        ]
        table, limits = zip(*(row for row in rows if row[1] < inf), strict=True)
        gains = np.concatenate([1 - 1e-3 * np.arange(len(names)), np.zeros(len(shares))])
        bounds = [(0, mw) for mw in self._awards_mw.values()] + [(0, None)] * len(shares)
        x = linprog(-gains, table, limits, sums, np.zeros(len(sums)), bounds).x.tolist()
        held_mw = {
            name: own if mw > own - _SLACK_MW else mw
            for (name, own), mw in zip(self._awards_mw.items(), x, strict=False)
        }
        return ReserveAllocation(held_mw, dict(zip(shares, x[len(names) :], strict=True)))


def planned_activation_mw(setpoint: Mapping[str, float]) -> float:
    return setpoint.get(PLANNED_ACTIVATION[1], 0.0) - setpoint.get(PLANNED_ACTIVATION[-1], 0.0)
