"""The public simulation, whose decisions the user's own loop takes."""

from sim.decision import Answer, Controller
from sim.observation import Observation
from vppsim.api.drawing import public_result
from vppsim.api.runs import Run
from vppsim.jobs import simulation
from vppsim.jobs.running import own_loop_job, run_job
from vppsim.jobs.threads import OneThreadForecasts, ThreadLimit
from vppsim.scenario import ScenarioLike, as_scenario


class Simulation(simulation.Simulation):
    """A scenario's period as a loop: it yields an `Observation` whenever a decision is due.

        simulation = vppsim.Simulation(scenario)
        for observation in simulation:
            simulation.apply(decide(observation))
        run = simulation.result()

    `observation.market` names the market whose gate closes, and is None at a re-dispatch. Time stands still
    between an observation and its decision. You may leave the loop at any point and enter it again, or take
    one observation with `next(simulation)`. The same decisions give the same ledger as in `vppsim.run`.
    """

    def __init__(self, scenario: ScenarioLike, *, controller: str | Controller | None = None) -> None:
        """Reads the scenario's data, and stands before the first gate.

        Without a controller it yields every market's gates, and a re-dispatch every
        `controller.redispatch_minutes` of the scenario, by default 60, and after a conditional bid has
        cleared. `apply(None)` lets any of those pass but the day-ahead gate.

        Args:
            scenario: A `Scenario`, the path of a scenario file, or the name of a bundled example.
            controller: A built-in kind such as "stochastic", or your own object, for `ask` to consult. The
                simulation then yields just the decision points at which `vppsim.run` would ask it.

        Raises:
            InputError: The scenario, its data or the controller cannot be used.
        """
        scenario = as_scenario(scenario)
        job = own_loop_job(scenario) if controller is None else run_job(scenario, controller)
        # As in a run, vppsim computes on one thread. The user's code between the calls is not held to that.
        self._threads = ThreadLimit()
        super().__init__(job, forecasts=OneThreadForecasts(job.forecasts, self._threads))

    def __next__(self) -> Observation:
        """Delivers and settles all that comes before the next decision point, and returns its observation.

        Raises:
            StopIteration: The period has ended.
            RunError: The last observation has no decision yet. Or a forecast, a delivery or a settlement
                failed, after which the simulation cannot go on.
        """
        with self._threads.one_thread():
            return super().__next__()

    def ask(self) -> Answer:
        with self._threads.one_thread():
            return super().ask()

    def result(self) -> Run:
        """Gives the run, once the loop has ended.

        Returns:
            The `Run`, with its `profit`, `summary`, `ledger` and `events`. It has no folder.

        Raises:
            RunError: The loop has not reached the end of the period.
        """
        with self._threads.one_thread():
            return public_result(Run, super().result())
