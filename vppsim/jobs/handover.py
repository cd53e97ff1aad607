"""What one bid leaves for the next: the world, the clock and the controller as they then stood."""

import json
from pathlib import Path
from typing import Any

from sim.basics.errors import InputError, RunError
from sim.clock import Clock, Mark
from sim.live import LiveWorld
from vppsim.folder.disk import read_record
from vppsim.jobs.running import has_checkpoints

RECORD = "bid.json"  # written last

Handover = dict[str, Any]


def hand_over(world: LiveWorld, clock: Clock, about: str) -> Handover:
    own: Any = world.controller
    if not world.is_storable:
        raise RunError("An asset's state must be numbers and lists of numbers, or a bid cannot store it.")
    handover = {
        "about": about,
        "first_day": world.calendar.start.isoformat(),
        "outline": _outline(world),
        "clock": clock.mark,
        "world": world.snapshot() | {"tally": {}, "solve_seconds": 0.0},
        "controller": own.checkpoint() if has_checkpoints(own) else None,
    }
    try:
        return dict(json.loads(json.dumps(handover, allow_nan=False)))
    except (TypeError, ValueError) as error:
        raise RunError(f"The controller's checkpoint() must return what JSON can hold. {error}") from None


def read_handover(folder: Path) -> Handover:
    if not (folder / RECORD).is_file():
        raise InputError(f"{folder} is not the folder of a bid: it has no {RECORD}. Check the path.")
    record = read_record(folder / RECORD)
    wanted = {"about", "first_day", "outline", "clock", "world", "controller"}
    if not isinstance(handover := record.get("handover"), dict) or wanted - handover.keys():
        raise InputError(f"{folder / RECORD} is not as vppsim wrote it. Restore it.")
    return handover


def carry_on(handover: Handover, world: LiveWorld) -> Mark:
    """Puts the world and its controller back, and returns where the clock stood."""
    own: Any = world.controller
    if changed := [key for key, value in _outline(world).items() if handover["outline"].get(key) != value]:
        raise InputError(
            f"The previous bid was made with other {' and '.join(changed)}. Leave --previous out, and give "
            "the position with --awards."
        )
    initial = world.states
    try:
        world.restore(handover["world"])
        world.states = {name: state | world.states[name] for name, state in initial.items()}
        mark = Mark(*handover["clock"])
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"The previous bid's {RECORD} is not as vppsim wrote it ({error!r}).") from None
    if has_checkpoints(own) and handover["controller"] is not None:
        own.restore(handover["controller"])
    world.correct_awards(mark.epoch_s)
    return mark


def _outline(world: LiveWorld) -> dict[str, Any]:
    """What must not change between two bids. Sizes, costs and the policy may."""
    plant, calendar = world.plant, world.calendar
    timing = ("gate_closure", "on_the_day", "covers_from", "covers_until", "lead_minutes")
    return {
        "steps or time zone": [calendar.step_minutes, calendar.timezone],
        "assets or contracts": {name: type(part).__name__ for name, part in plant.parts.items()},
        "markets or gates": {
            name: [str(getattr(one, key, "")) for key in timing] for name, one in plant.markets.items()
        },
        "series": sorted(plant.day_ahead_series),
    }
