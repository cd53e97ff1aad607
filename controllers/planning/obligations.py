"""Reserve in one scenario: the assets share the awards, within the headroom that each has."""

from collections import defaultdict
from typing import Any

import pyomo.core as pyo

from sim.plant import Plant
from sim.time.window import Shape


def hold_obligations(
    scenario: Any, plant: Plant, blocks: dict[str, Any], net: list[Any], shape: Shape
) -> None:
    """`blocks` are the providers'.

    Their power includes the calls, which `calls[NAME][sign]` gives by step.
    """
    steps, obligations = shape.steps, pyo.Block(concrete=True)
    scenario.obligations = obligations
    obligations.rows = pyo.ConstraintList(doc="reserve")
    rooms = {
        name: [plant.assets[name].planned_reserve_room(block, shape, step) for step in steps]
        for name, block in blocks.items()
    }
    shares = _share(obligations, scenario, plant, {name: len(room[0]) for name, room in rooms.items()}, steps)

    obligations.calls, obligations.spare = {}, {}
    for number, (name, room) in enumerate(rooms.items()):
        own = [
            (market, side, mw)
            for (asset, _, side), found in shares.items()
            if asset == name
            for market, mw in found
        ]
        upward = [
            [plant.obligations[market].power_factor * one for one in mw]
            for market, side, mw in own
            if side > 0
        ]
        obligations.spare[name] = _expression(obligations, f"spare{number}", upward, steps)
        calls = {}
        for sign, key in ((1, "up"), (-1, "down")):
            asked = [
                (getattr(scenario.markets[market], key, None), mw) for market, side, mw in own if side == sign
            ]
            called = [[share[i] * mw[i] for i in steps] for share, mw in asked if share is not None]
            calls[sign] = _expression(obligations, f"{key}{number}", called, steps)
        if is_called := any(hasattr(scenario.markets[market], "up") for market, _, _ in own):
            obligations.calls[name] = calls
        for unit in range(len(room[0])):
            for sign in (1, -1):
                if (found := shares.get((name, unit, sign), [])) or is_called:
                    for t in steps:
                        each = [calls[side][t] / len(room[0]) if is_called else 0.0 for side in (sign, -sign)]
                        _limit_unit(
                            obligations, scenario, plant, room[t][unit].limits(sign), found, each, shape, t
                        )

    for sign, key in ((1, "exports"), (-1, "imports")):
        if (side := scenario.component(key)) is not None:
            outcomes = {name: scenario.markets[name] for name in plant.obligations}
            for t in steps:
                before_mw = net[t] - sum(outcome.sold[t] for outcome in outcomes.values())
                full_mw = sum(
                    outcomes[name].held[t]
                    for name, obligation in plant.obligations.items()
                    if sign in obligation.signs
                )
                obligations.rows.add(
                    sign * before_mw + full_mw
                    <= side.limit[t] + (side.over[t] if shape.soft_constraints else 0)
                )


def _expression(block: Any, name: str, terms: list[list[Any]], steps: range) -> Any:
    block.add_component(name, pyo.Expression(steps, rule=lambda _, t: sum(term[t] for term in terms)))
    return block.component(name)


def _share(
    obligations: Any, scenario: Any, plant: Plant, units: dict[str, int], steps: range
) -> dict[tuple[str, int, int], list[tuple[str, list[Any]]]]:
    """By asset, unit and direction: each market, and the MW by step that the unit holds for it."""
    shares = defaultdict(list)
    obligations.share = pyo.VarList(bounds=(0, None))
    for market, obligation in plant.obligations.items():
        able, held = (
            [(name, unit) for name in obligation.providers for unit in range(units.get(name, 0))],
            scenario.markets[market].held,
        )
        for sign in obligation.signs:
            parts = [held] if len(able) == 1 else [[obligations.share.add() for _ in steps] for _ in able]
            for (name, unit), mw in zip(able, parts, strict=True):
                shares[name, unit, sign].append((market, mw))
            for t in steps if len(able) != 1 else ():
                obligations.rows.add(sum(mw[t] for mw in parts) == held[t])
    return shares


def _limit_unit(
    obligations: Any,
    scenario: Any,
    plant: Plant,
    limits: tuple[Any, Any],
    held: list[tuple[str, Any]],
    calls: list[Any],
    shape: Shape,
    t: int,
) -> None:
    """`calls` are those in this direction and against it.

    Power counts before them, and energy as if unused.
    """
    power, energy = [], []
    for market, mw in held:
        obligation, outcome = plant.obligations[market], scenario.markets[market]
        is_called = hasattr(outcome, "up")
        power.append((obligation.power_factor + (outcome.more_power[t] if is_called else 0)) * mw[t])
        if obligation.energy_hours or is_called:
            energy.append((obligation.energy_hours + (outcome.more_hours[t] if is_called else 0)) * mw[t])
    for limit_mw in limits[0]:
        _add(obligations, sum(power) <= limit_mw + calls[0] - calls[1])
    if energy:
        for limit_mwh, used_mw in zip(limits[1], (0.0, calls[0]), strict=False):
            _add(obligations, sum(energy) <= limit_mwh + shape.step_hours * used_mw)


def _add(obligations: Any, row: Any) -> None:
    if row is not True:
        obligations.rows.add(row)
