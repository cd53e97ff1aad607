"""The runs of a study: each distinct one done once, on forecasts that are made once."""

from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from scenarios.user_code import is_user_module
from sim.assets import ASSET_KINDS
from sim.basics.errors import InputError, UnknownKeyError
from sim.basics.limits import MAX_STUDY_RUNS
from sim.contracts import CONTRACT_KINDS
from vppsim.jobs.assembly import days_back, try_own_classes
from vppsim.jobs.running import Progress
from vppsim.scenario import Scenario, varied
from vppsim.studies.child import Failed
from vppsim.studies.fingerprint import forecast_keys, run_key, versions
from vppsim.studies.measures import Outcome
from vppsim.studies.pools import Pool, open_pool, pickled
from vppsim.studies.store import Store
from vppsim.studies.tasks import Case, Forecast, Simulate

Results = dict[str, Outcome | Failed]  # by the key that `Batch.add` gave


def refuse_too_many(runs: int) -> None:
    if runs > MAX_STUDY_RUNS:
        raise InputError(f"The study has {runs:,} runs, over the limit of {MAX_STUDY_RUNS:,}. Split it up.")


def _has_fingerprint(part_class: type) -> bool:
    """Whether a run's key covers the code of an asset or a contract: it is built in, or in a user's file."""
    is_built_in = part_class in (*ASSET_KINDS.values(), *CONTRACT_KINDS.values())
    return is_built_in or is_user_module(part_class.__module__)


@dataclass(frozen=True)
class _Entry:
    case: Case
    forecasts: dict[str, str]  # by series, the key of its forecasts
    days_back: int  # the longer a run's memory, the slower it is too
    is_reusable: bool


class Batch:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.skipped = 0  # runs that were found finished
        self._entries: dict[str, _Entry] = {}
        self._refused: Results = {}
        self._tried: set[str] = set()

    def __len__(self) -> int:
        return len(self._entries)

    def add(self, case: Case) -> str:
        """Checks a run's settings, reads its files so that they travel to workers, and gives its key."""
        scenario = varied(self.scenario, case.values)
        key = run_key(scenario, case.is_optimum)
        try_own_classes(scenario, self._tried)
        # The code behind a Python object has no fingerprint, so its results hold for this study alone.
        objects = [*scenario.objects.values(), *filter(None, [case.controller])] + [
            type(part)
            for part in (*scenario.settings.assets.values(), *scenario.settings.contracts.values())
            if not _has_fingerprint(type(part))
        ]
        is_reusable = not objects
        if objects:
            key += f"-{hash(pickled(objects))}"
        if key not in self._entries:
            self._entries[key] = _Entry(case, forecast_keys(scenario), days_back(scenario), is_reusable)
        return key

    def add_or_fail(self, case: Case) -> str:
        """A value that cannot be used makes a failed run. A key that does not exist is still bad input."""
        try:
            return self.add(case)
        except UnknownKeyError:
            raise
        except InputError as error:
            self._refused[key := f"refused-{len(self._refused)}"] = Failed(str(error))
            return key

    def refusal(self, key: str) -> str | None:
        return refused.error if isinstance(refused := self._refused.get(key), Failed) else None

    def run(
        self, store: Store, jobs: int | None, scheduler: str | None, progress: Progress | None
    ) -> Results:
        results: Results = {}
        for key, entry in self._entries.items():
            if entry.is_reusable and (outcome := store.recall(key)):
                results[key] = outcome
        self.skipped = len(results)
        todo = {key: entry for key, entry in self._entries.items() if key not in results}
        if todo:
            with closing(open_pool(self.scenario, jobs, scheduler)) as pool:
                queue = _Queue(pool, todo)
                while len(results) < len(self):
                    if progress:
                        progress(len(results), len(self))
                    key, results[key] = queue.take()
                    if isinstance(done := results[key], Outcome) and todo[key].is_reusable:
                        store.keep(key, done)
        if progress:
            progress(len(self), len(self))
        return results | self._refused


class _Queue:
    """Submits each run once the forecasts that it shares are there. The slowest go first."""

    def __init__(self, pool: Pool, todo: dict[str, _Entry]) -> None:
        order = sorted(todo, key=lambda key: (not todo[key].case.is_optimum, -todo[key].days_back))
        users: dict[tuple[str, str], list[str]] = defaultdict(list)
        for key in order:
            for series, forecast in todo[key].forecasts.items():
                users[series, forecast].append(key)
        self._pool, self._todo = pool, todo
        self._users = {forecast: keys for (_, forecast), keys in users.items() if len(keys) > 1}
        self._lacking = {key: self._users.keys() & todo[key].forecasts.values() for key in order}
        self._parts: dict[str, list[Any]] = defaultdict(list)
        for key in order:
            if todo[key].case.is_optimum:
                self._submit(key)
        for (series, forecast), keys in users.items():
            if len(keys) > 1:
                pool.submit(forecast, Forecast(todo[keys[0]].case.values, series, todo[keys[1]].days_back))
        for key in order:
            if not todo[key].case.is_optimum and not self._lacking[key]:
                self._submit(key)

    def _submit(self, key: str) -> None:
        self._pool.submit(key, Simulate(self._todo[key].case, versions()["vppsim"]), self._parts.pop(key, []))

    def take(self) -> tuple[str, Outcome | Failed]:
        while True:
            tag, answer = self._pool.take()
            if tag in self._todo:
                return tag, answer if isinstance(answer, Failed) else Outcome.model_validate_json(answer)
            # Without shared forecasts a run makes its own, or fails with its own account of why.
            shared = [] if isinstance(answer, Failed) else [self._pool.share(answer)]
            for key in self._users[tag]:
                self._parts[key] += shared
                self._lacking[key].remove(tag)
                if not self._lacking[key]:
                    self._submit(key)
