"""vppsim's own model on true data, built anew each day and handed to glpsol.

python -m peers.rebuilt SCENARIO LAST_DAY
"""

import sys
from datetime import date

import vppsim
from controllers.policies.optimizing import Optimizing, make_planner


class Rebuilt(Optimizing):
    def decide(self, observation: vppsim.Observation) -> vppsim.Decision:
        self.planner = make_planner(observation.plant, self.planner.settings, self.planner.solver)
        return super().decide(observation)


def main(path: str, last_day: str) -> None:
    values = {
        "time.end": date.fromisoformat(last_day),
        "controller.kind": "perfect",
        "controller.redispatch_minutes": 0,
        "solver.name": "glpsol",
    }
    scenario = vppsim.load_scenario(path, values)
    settings = scenario.settings
    run = vppsim.run(
        scenario, controller=Rebuilt(make_planner(settings.plant, settings.controller, settings.solver))
    )
    if (run.events["event"] == "fallback").any():
        sys.exit("glpsol found no plan on some days, so this run's time would mean nothing.")


if __name__ == "__main__":
    main(*sys.argv[1:])
