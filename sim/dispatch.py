"""The assets in one step of delivery, as they are moved off their plan."""

from collections.abc import Mapping

from sim.assets import Step
from sim.parts.component import TOLERANCE, Values, clip
from sim.plant import Plant, States


class AssetDispatch:
    def __init__(self, plant: Plant, states: States, steps: Mapping[str, Step]) -> None:
        self.plant, self.states, self.steps = plant, states, steps
        self.outcomes = {name: asset.step(states[name], steps[name]) for name, asset in plant.assets.items()}
        self._planned_mw: dict[str, float] = {}  # of those that have been moved
        for name in plant.derated:
            self.move(name, 0.0)

    def net_mw(self) -> float:
        return sum([outcome.power_mw for outcome in self.outcomes.values()])

    def move(self, name: str, by_mw: float) -> float:
        """Asks an asset to change its power, and returns by how much it did."""
        step, before_mw = self.steps[name], self.outcomes[name].power_mw
        wanted_mw = before_mw + by_mw
        if name in self.plant.derated:
            wanted_mw = clip(wanted_mw, *self.plant.derated_range_mw(name, step.inputs))
        step.relief_mw = wanted_mw - self._planned_mw.setdefault(name, before_mw)
        self.outcomes[name] = self.plant.assets[name].step(self.states[name], step)
        return self.outcomes[name].power_mw - before_mw

    def covering(self) -> list[str]:
        """The assets whose plan lets the output that they hold back cover a deficit."""
        return [name for name, step in self.steps.items() if step.setpoint.get("covers", 0.0) > 0.5]

    def cover(self, names: list[str], owed_mw: float) -> None:
        for name in names:
            if (deficit_mw := owed_mw - self.net_mw()) > TOLERANCE:
                step = self.steps[name]
                step.deficit_mw, before_mw = deficit_mw, self.outcomes[name].power_mw
                self.outcomes[name] = self.plant.assets[name].step(self.states[name], step)
                if name in self._planned_mw:
                    self._planned_mw[name] += self.outcomes[name].power_mw - before_mw

    def hold_import(self, limit_mw: float) -> None:
        """A limit that is worth no start and no shed load."""
        for name in self.plant.relief_order:
            if (
                self.plant.assets[name].relief_order <= 1
                and (over_mw := -self.net_mw() - limit_mw) > TOLERANCE
            ):
                self.move(name, over_mw)

    def overload_mw(self, limits: Values) -> float:
        """Over the export limit is positive, and over the import limit negative."""
        net_mw = self.net_mw()
        above_mw, below_mw = (
            net_mw - limits.get("export_mw", net_mw),
            -net_mw - limits.get("import_mw", -net_mw),
        )
        return above_mw if above_mw > TOLERANCE else -below_mw if below_mw > TOLERANCE else 0.0

    def relieve(self, limits: Values) -> None:
        """Makes assets give way until the grid limits hold, as far as they can."""
        if not (first_mw := self.overload_mw(limits)):
            return
        before_mw = {name: outcome.power_mw for name, outcome in self.outcomes.items()}
        for name, step in self.steps.items():
            down_mw, up_mw = (max(step.setpoint.get(key, 0.0), 0.0) for key in ("yield_mw", "shed_mw"))
            if (down_mw or up_mw) and (by_mw := clip(-self.overload_mw(limits), -down_mw, up_mw)):
                self.move(name, by_mw)
        # A unit that switches can overshoot, so the others get a second turn.
        for name in self.plant.relief_order * 2:
            if over_mw := self.overload_mw(limits):
                self.move(name, -over_mw)
        # And those that gave way before it take back the room that it left.
        limit_mw = limits["export_mw"] if first_mw > 0 else -limits["import_mw"]
        for name in reversed(self.plant.relief_order):
            given_mw, room_mw = before_mw[name] - self.outcomes[name].power_mw, limit_mw - self.net_mw()
            if min(given_mw * first_mw, room_mw * first_mw) > 0 and abs(room_mw) > TOLERANCE:
                moved_mw = self.move(name, min(given_mw, room_mw, key=abs))
                if self.overload_mw(limits):
                    self.move(name, -moved_mw)
