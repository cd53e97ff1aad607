"""The one door through which controllers get forecasts and scenarios."""

from collections.abc import Mapping, Sequence
from datetime import datetime, time, timedelta
from functools import partial
from types import MappingProxyType

import numpy as np

from forecasts import scores
from forecasts.days.slots import Slots
from forecasts.methods.base import Target
from forecasts.methods.long_term import long_term_paths
from forecasts.methods.quantile_curves import normal_scores
from forecasts.methods.series_forecaster import ForecasterSpec, SeriesForecaster
from forecasts.methods.spread import Earlier
from forecasts.settings import DEFAULT_SCENARIOS, ForecastSettings, SetSettings, UncertaintySettings
from forecasts.sharing import SharedForecasts, sharing_key
from forecasts.uncertainty import sources
from forecasts.uncertainty.ensemble import Ensemble, EnsembleTable
from forecasts.uncertainty.quantiles import Distribution
from sim.basics.arrays import Array
from sim.basics.errors import InputError, suggest
from sim.basics.limits import MAX_SCENARIOS
from sim.time.forecasting import Forecaster
from sim.time.known import Daily
from sim.time.series import View

__all__ = ["Ensemble", "ForecastProvider", "Target"]


class ForecastProvider:
    """Forecasts for one run. Each answer depends only on the view, the settings and the seed."""

    def __init__(
        self,
        settings: Mapping[str, ForecastSettings],
        targets: Mapping[str, Target],
        *,
        seed: int,
        horizon_hours: float,
        truth: Mapping[str, Array],
        uncertainty: UncertaintySettings,
        tables: Mapping[str, EnsembleTable] = MappingProxyType({}),
        custom: Mapping[str, Forecaster] = MappingProxyType({}),
        first_gate: time | None = None,
    ) -> None:
        """`first_gate` is the earliest of the day before, if that is not the day-ahead gate."""
        self._first_gate, self._anchors = first_gate, dict[str, list[time]]()
        self._settings, self._targets = dict(settings), dict(targets)
        self._seed, self._horizon_hours = seed, horizon_hours
        self._truth = {name: truth[name] for name, one in settings.items() if one.sees_future}
        self._custom = {name: custom[name] for name, one in settings.items() if one.is_custom}
        self._sets, self._tables = uncertainty.sets, dict(tables)
        self._slots: Slots | None = None
        self._tracks: dict[tuple[str, time], SeriesForecaster] = {}
        self._distributions: dict[tuple[str, time], Distribution] = {}
        self._shared = SharedForecasts()
        self._notes: dict[int, set[tuple[str, str]]] = {}
        for one in self._sets:
            columns = self._tables[one.file].values if one.file else one.series
            if lacking := [name for name in one.series if name not in columns]:
                raise InputError(f"{one.file} has no column '{lacking[0]}'. {suggest(lacking[0], columns)}")

    def point(self, view: View, name: str, start: int, stop: int) -> Array:
        """Values for steps `start` to `stop`: as known where the view knows them, and else forecast."""
        known = view.values(name)[start:stop]
        if len(known) == stop - start and not np.isnan(known).any():
            return known.copy()
        view = self._latest_issue(view, [name])
        track = self._track(view, name)
        values = track.point(view, start, stop)
        if len(known):
            np.copyto(values[: len(known)], known, where=~np.isnan(known))
        for reason in track.gates(view, view.day).notes:
            self._note(view.day, name, reason)
        return values

    def ensemble(
        self, view: View, names: Sequence[str], start: int, stop: int, count: int | None
    ) -> Ensemble:
        """Scenarios for steps `start` to `stop`: `count` of them, or else as many as the sets give."""
        points = {name: self.point(view, name, start, stop) for name in names}
        joint = Ensemble({}, np.ones(1))
        if count != 1:
            view, groups = self._latest_issue(view, names), self._groups(sorted(points))
            for settings, members in groups:
                size = self._size(settings, count if len(groups) == 1 else None)
                if joint.count * size > MAX_SCENARIOS:
                    raise InputError(
                        f"uncertainty.sets cross to over {MAX_SCENARIOS} scenarios. Lower a set's `count`."
                    )
                tracks = [self._track(view, name) for name in members if view.cut(name) < stop]
                tracks = [track for track in tracks if not track.is_certain]
                made = Ensemble({}, np.full(size, 1 / size))
                if tracks:
                    own = {track.name: points[track.name] for track in tracks}
                    note = partial(self._note, view.day)
                    odds = [self._distribution(view, track.name) for track in tracks]
                    request = sources.Request(view, self._slots_of(view), odds, own, start, stop, size, note)
                    made = self._draw(request, settings)
                joint = joint.crossed(made)
        count = count or joint.count
        joint = joint.resized(count) if joint.values else Ensemble({}, np.full(count, 1 / count))
        values = {name: np.tile(point, (count, 1)) for name, point in points.items()}
        for name, scenarios in joint.values.items():
            unknown = max(view.cut(name) - start, 0)
            values[name][:, unknown:] = scenarios[:, unknown:]
        return Ensemble(values, joint.probabilities)

    def quantiles(self, view: View, name: str, start: int, stop: int, levels: Array) -> Array:
        """A row for each level, over steps `start` to `stop`."""
        if not ((levels >= 0) & (levels <= 1)).all():
            raise InputError(f"A quantile's level lies from 0 to 1, but '{name}' was asked for at {levels}.")
        point = self.point(view, name, start, stop)
        if not np.isnan(view.between(name, start, stop)).any():
            return np.tile(point, (len(levels), 1))
        if self._set_of(name).source in ("history", "file"):  # these scenarios are the distribution
            made = self.ensemble(view, [name], start, stop, None)
            return scores.quantiles(made.values[name], made.probabilities, levels.tolist())
        view = self._latest_issue(view, [name])
        return self._distribution(view, name).at(view, point, start, normal_scores(levels)[:, None])

    def paths(self, gate: View, name: str, start: int, stop: int) -> Array:
        """A row for each of a few paths, or one if the series is certain.

        They may pass the forecast's horizon.
        """
        if not np.isnan(known := gate.between(name, start, stop)).any():
            return known[None]
        gate = self._latest_issue(gate, [name])
        track, settings = self._track(gate, name), self._settings.get(name) or ForecastSettings()
        if track.is_certain and not np.isnan(truth := self._truth[name][start:stop]).any():
            return track.target.clip(truth)[None]
        made = track.gates(gate, gate.day)
        edge = made.start + len(made.values)
        near = self.point(gate, name, gate.now, edge)
        paths = near[None, start - gate.now : stop - gate.now]
        if stop > edge and settings.method == "latest":
            paths = np.hstack([paths, np.full((1, stop - edge), near[-1])])
        elif stop > edge:
            forward = gate.between(settings.forward, edge, stop) if settings.forward else None
            past = np.concatenate([gate.between(name, 0, gate.now), near])
            far = long_term_paths(
                past, stop - edge, gate.calendar.steps_per_hour, gate.is_auctioned(name), forward
            )
            paths = np.hstack([paths.repeat(len(far), axis=0), far[:, max(start - edge, 0) :]])
        return np.where(np.isnan(known), track.target.clip(paths), known)

    def notes(self, day: int) -> list[dict[str, str]]:
        """The fallbacks in what has been asked for since the gate of `day`."""
        return [{"series": name, "reason": reason} for name, reason in sorted(self._notes.get(day, ()))]

    def export(self) -> SharedForecasts:
        """The gate forecasts so far, for other runs on the same data."""
        (copy := SharedForecasts()).update(self._shared)
        return copy

    def preload(self, exported: SharedForecasts) -> None:
        """Takes over forecasts made on the same data."""
        self._shared.update(exported)

    def _note(self, day: int, name: str, reason: str) -> None:
        self._notes.setdefault(day, set()).add((name, reason))

    def _slots_of(self, view: View) -> Slots:
        if self._slots is None:
            self._slots = Slots(view.calendar)
        return self._slots

    def _latest_issue(self, view: View, names: Sequence[str]) -> View:
        """The view, anchored at the latest time at which a forecast of one of these series was made."""
        if len(names) == 1 and len(own := self._anchors_of(view, names[0])) == 1:
            return view.anchored(own[0])
        anchors = dict.fromkeys(anchor for name in names for anchor in self._anchors_of(view, name))
        return max((view.anchored(anchor) for anchor in anchors), key=lambda one: one.gate_s, default=view)

    def _anchors_of(self, view: View, name: str) -> list[time]:
        """A forecast is made for the first gate, for the day-ahead gate, and whenever an input comes out."""
        if name not in self._anchors:
            calendar, settings = view.calendar, self._settings.get(name) or ForecastSettings()
            first = calendar.gate_closure if self._first_gate is None else self._first_gate
            own = calendar.daily(view.known(name))
            is_out = own is not None and own.offset_s <= Daily(calendar.gate_closure).offset_s
            anchors = {first} if is_out else {first, calendar.gate_closure}
            for other in settings.inputs() if settings.is_fitted else ():
                if (daily := calendar.daily(view.known(other))) and not daily.on_the_day:
                    out = (datetime.min + timedelta(1, min(daily.offset_s, -2))).time()
                    anchors |= {out} if out > first else set()
            self._anchors[name] = sorted(anchors)
        return self._anchors[name]

    def _track(self, view: View, name: str) -> SeriesForecaster:
        if (name, view.anchor) not in self._tracks:
            settings = self._settings.get(name) or ForecastSettings()
            target = self._targets.get(name) or _apparent_target(view, name)
            truth, custom = self._truth.get(name), self._custom.get(name)
            recipe = ForecasterSpec(
                name,
                settings,
                target,
                self._horizon_hours,
                self._seed,
                truth,
                custom,
                self._earlier(settings),
            )
            self._tracks[name, view.anchor] = track = SeriesForecaster(recipe, self._slots_of(view), view)
            if custom is None and settings.method not in ("perfect", "spread"):
                track.gates.known = self._shared.under(sharing_key(recipe, view))
        return self._tracks[name, view.anchor]

    def _distribution(self, view: View, name: str) -> Distribution:
        if (name, view.anchor) not in self._distributions:
            days = self._set_of(name).past_days
            self._distributions[name, view.anchor] = Distribution(self._track(view, name), days)
        return self._distributions[name, view.anchor]

    def _set_of(self, name: str) -> SetSettings:
        return next((settings for settings, _ in self._groups([name])), SetSettings())

    def _earlier(self, settings: ForecastSettings) -> Earlier | None:
        if settings.method != "spread" or (name := settings.series) is None:
            return None
        return lambda view, start, stop: self.point(view, name, start, stop)

    def _groups(self, names: list[str]) -> list[tuple[SetSettings, list[str]]]:
        """Each set that bears on these series, with those of them that it holds."""
        named = {name for one in self._sets for name in one.series}
        groups = []
        for one in self._sets or (SetSettings(),):
            members = [name for name in names if (name in one.series if one.series else name not in named)]
            if one.file:
                members = [name for name in members if name in self._tables[one.file].values]
            if members:
                groups.append((one, members))
        return groups or ([] if self._sets else [(SetSettings(), [])])

    def _size(self, settings: SetSettings, asked: int | None) -> int:
        whole = len(self._tables[settings.file].probabilities) if settings.file else DEFAULT_SCENARIOS
        return asked or settings.count or whole

    def _draw(self, request: sources.Request, settings: SetSettings) -> Ensemble:
        if settings.file:
            return sources.from_table(request, self._tables[settings.file])
        if settings.source == "history":
            return sources.from_history(request, settings)
        if settings.source == "arima":
            return sources.from_arima(request, settings, self._seed)
        return sources.from_errors(request, settings)


def _apparent_target(view: View, name: str) -> Target:
    """For a series that no asset bounds: a floor of zero, if its history comes down to zero and no lower."""
    if view.is_auctioned(name):
        return Target()
    history = view.at_gate(min(view.calendar.first_day, view.day)).values(name)
    seen = history[~np.isnan(history)]
    return Target(0.0) if seen.size and 0 <= seen.min() < 0.02 * seen.max() else Target()
