"""Policies that need no solver."""

from typing import Any

import numpy as np

from controllers.planning.situation import Situation, situation_of
from sim.decision import Decision
from sim.delivery import Plan, rehearse
from sim.observation import Observation


class Passive:
    """Runs nothing that needs a decision, and trades what the forecasts leave over."""

    def setpoints(self, situation: Situation) -> Plan:
        return {}

    def decide(self, observation: Observation) -> Decision:
        situation = situation_of(observation, observation.stop)
        plant, wished = situation.plant, self.setpoints(situation)
        delivered = rehearse(plant, situation.states, wished, situation.expected, None)
        # The plan is what the assets could follow, where a setpoint shows in their outcome.
        plan = {name: dict(setpoints) for name, setpoints in wished.items()}
        for name, setpoints in plan.items():
            followed = [
                step.outcomes[name].columns | {"power_mw": step.outcomes[name].power_mw} for step in delivered
            ]
            for key in plant.parts[name].setpoint_names():
                if setpoints and key in followed[0]:
                    setpoints[key] = np.array([step[key] for step in followed], float)
        return Decision(np.array([step.imbalance_mwh for step in delivered]), plan)

    def checkpoint(self) -> None:
        """It remembers nothing."""

    def restore(self, stored: Any) -> None:
        """It remembers nothing."""


class Rule(Passive):
    """Each asset and contract follows its own rule of thumb on the forecast price."""

    def setpoints(self, situation: Situation) -> Plan:
        prices = situation.prices(situation.expected)
        return {
            name: part.rule(situation.states[name], situation.window(name, situation.expected, prices))
            for name, part in situation.plant.parts.items()
        }
