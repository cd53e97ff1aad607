"""Watches one decision being taken, and sets it out as tables. It changes nothing in the decision."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from controllers.planning.day_model import DayModel
from controllers.planning.planner import Planner
from controllers.planning.shadow_prices import ShadowPrices, shadow_prices_of
from controllers.policies.optimizing import Optimizing
from sim.basics.arrays import Array
from sim.decision import Controller
from sim.delivery import Delivery, Plan, rows
from sim.observation import Observation
from sim.parts.component import Values
from sim.plant import States
from sim.time.forecasting import Ensemble, Forecasts
from sim.time.series import View
from sim.world import Decided
from vppsim.jobs.tables import bid_table, delivered_table, tidy


@dataclass(frozen=True, eq=False)
class Briefing:
    """One decision. Its tables begin at the first step to decide, and run on through the look-ahead."""

    market: str | None  # None for a re-dispatch
    moment: pd.Timestamp
    steps: int  # that the plan governs
    known: pd.DataFrame  # by series: its rule, and until when it had values
    state: States
    projected_state: States
    forecasts: pd.DataFrame
    scenarios: dict[str, pd.DataFrame]  # by series: a column for each, under its probability
    bid: pd.DataFrame
    plan: pd.DataFrame
    anatomy: ShadowPrices | None


@dataclass
class _Seen:
    series: dict[str, None] = field(default_factory=dict)
    scenarios: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    setpoints: Plan = field(default_factory=dict)  # over the whole window
    anatomy: ShadowPrices | None = None


class Watch:
    """Give the world this as its forecasts, and `controller` as its controller."""

    def __init__(self, controller: Controller, forecasts: Forecasts, dissects: bool = False) -> None:
        self._forecasts, self._dissects, self._seen, self._is_on = forecasts, dissects, _Seen(), False
        self.controller = controller
        if isinstance(controller, Optimizing):
            self.controller = replace(controller, planner=_WatchedPlanner(controller.planner, self))

    @contextmanager
    def on(self) -> Iterator[None]:
        self._seen, self._is_on = _Seen(), True
        try:
            yield
        finally:
            self._is_on = False

    def point(self, view: View, name: str, start: int, stop: int) -> Array:
        if self._is_on:
            self._seen.series[name] = None
        return self._forecasts.point(view, name, start, stop)

    def ensemble(
        self, view: View, names: Sequence[str], start: int, stop: int, count: int | None
    ) -> Ensemble:
        made = self._forecasts.ensemble(view, names, start, stop, count)
        for name in names if self._is_on and len(made.probabilities) > 1 else ():
            self._seen.series[name] = None
            self._seen.scenarios.setdefault(name, (made.values[name].copy(), made.probabilities))
        return made

    def quantiles(self, view: View, name: str, start: int, stop: int, levels: Array) -> Array:
        if self._is_on:
            self._seen.series[name] = None
        return self._forecasts.quantiles(view, name, start, stop, levels)

    def __getattr__(self, name: str) -> Any:
        """Whatever else is asked of forecasts goes unwatched."""
        return getattr(object.__getattribute__(self, "_forecasts"), name)

    def saw(self, model: DayModel) -> None:
        """The first model of a decision sets the bid, and the last the plan."""
        if self._is_on:
            likeliest = int(model.inputs.probabilities.argmax()) if model.layout.scenarios > 1 else 0
            self._seen.setpoints = {name: model.setpoints(name, likeliest) for name in model.plant.parts}
            if self._dissects and self._seen.anatomy is None:
                self._seen.anatomy = shadow_prices_of(model)

    def briefing(self, decided: Decided) -> Briefing:
        """Of the decision that was taken while it was last on."""
        observation, seen = decided.observation, self._seen
        calendar, view, start = observation.calendar, observation.view, observation.start
        governed = max(observation.stop, observation.sold_until)
        stop = max(governed, start + _length(seen.setpoints))
        times = calendar.times(start, stop)
        ends = {
            name: np.flatnonzero(np.isfinite(view.values(name))).max(initial=-1) + 1 for name in view.names
        }
        known = {
            "known": {name: str(view.known(name)) for name in view.names},
            "until": {
                name: pd.Timestamp(calendar.stamp(end)) if end else pd.NaT for name, end in ends.items()
            },
        }
        return Briefing(
            observation.market,
            pd.Timestamp(view.moment_s, unit="s", tz="UTC"),
            governed - start,
            pd.DataFrame(known),
            observation.state,
            observation.projected_state,
            tidy({name: observation.forecast(name, stop) for name in seen.series}, times),
            {
                name: pd.DataFrame(values.T, calendar.times(start, start + values.shape[1]), probabilities)
                for name, (values, probabilities) in seen.scenarios.items()
            },
            bid_table(decided),
            _expected(observation, [seen.setpoints, _in_force(observation), decided.plan], stop),
            seen.anatomy,
        )


class _WatchedPlanner(Planner):
    def __init__(self, like: Planner, watch: Watch) -> None:
        super().__init__(like.plant, like.settings, like.solver)
        self._watch = watch

    def solve(self, *arguments: Any, **keywords: Any) -> DayModel:
        self._watch.saw(model := super().solve(*arguments, **keywords))
        return model


def _length(plan: Plan) -> int:
    return max((len(values) for own in plan.values() for values in own.values()), default=0)


def _in_force(observation: Observation) -> dict[str, Sequence[Values]]:
    return {name: own[observation.start - observation.first :] for name, own in observation.plan.items()}


def _expected(observation: Observation, plans: Sequence[Any], stop: int) -> pd.DataFrame:
    """Where the plans lead on the forecasts. Each replaces the one before as far as it goes."""
    plant, start, steps = observation.plant, observation.start, stop - observation.start
    setpoints: dict[str, list[Values]] = {name: [{}] * steps for name in plant.parts}
    for plan in plans:
        for name, own in plan.items():
            new = rows(own, _length(plan)) if isinstance(own, dict) else own
            setpoints[name][: len(new)] = new

    def from_start(values: Array) -> Array:
        return np.concatenate([values[start - observation.first :], np.zeros(steps)])[:steps]

    awards_mw = {
        name: from_start(award["awarded_mw"])
        for name, award in observation.awards.items()
        if name in plant.obligations
    }
    delivery = Delivery(plant, observation.expected_inputs(start, stop))
    delivered = delivery.through(observation.projected_state, setpoints, [None] * steps, awards_mw)
    columns = {
        "sold_mwh": from_start(observation.position_mwh),
        "net_mwh": np.array([step.imbalance_mwh for step in delivered]),
        **{f"{name}.awarded_mw": mw for name, mw in awards_mw.items()},
        **delivered_table(plant, delivered),
    }
    for name, own in setpoints.items():
        for key in dict.fromkeys(key for row in own for key in row):
            columns[f"{name}.set.{key}"] = np.array([row.get(key, np.nan) for row in own])
    return tidy(columns, observation.calendar.times(start, stop))
