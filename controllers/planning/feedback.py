"""Turns a plan into the feedback with which the plant's local controller delivers it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.feedback.curves import MeterWorth, by_step, most_draw, price_grid, value_curves
from controllers.feedback.paths import Paths, weather_power_mw
from controllers.feedback.peak import peak_shaving
from controllers.feedback.promises import Corridor, Holding, Promises, StockName, has_promises, stocks_of
from controllers.feedback.staircase import stock_feedback
from controllers.planning.inputs import OptimizationInputs
from controllers.planning.meter import meter_prices
from controllers.planning.promises import price_spread
from sim.assets.flexibility import Stock, Tranche
from sim.basics.arrays import Array
from sim.basics.quantity import resolve
from sim.delivery import Delivered, Delivery, Plan, rows
from sim.feedback import MeterPrices, StepFeedback, StockFeedback
from sim.observation import Observation
from sim.parts.component import Setpoints, Values
from sim.valuation import terminal_parameters

_CURVE_PATHS = 14  # the most recent ones, on which stocks are valued. Each costs time in every step
_LOOK_ON_HOURS = 24  # for which a corridor looks past the plan, so that its last steps keep a margin too

Shares = Mapping[str, Mapping[str, Sequence[float]]]  # of an award: by market, asset and unit


def feedback_for(
    observation: Observation, inputs: OptimizationInputs, setpoints: Mapping[str, Sequence[Values]]
) -> list[StepFeedback]:
    """Returns the feedback for each step of `inputs`, whose position must be fixed, under these setpoints."""
    return _Builder(observation, inputs, setpoints).steps()


@dataclass(frozen=True)
class _Course:
    """Where a plan leads on the forecasts. Each array is by step, and none includes activated reserve."""

    delivered: list[Delivered]
    plan: Plan  # the setpoints, with each asset's `power_mw` as it comes out
    net_mw: Array  # at the meter
    contracts_mw: Array  # what the contracts take of that


class _Builder:
    """Works out a plan's feedback: first its course and its corridors, and from those its value curves."""

    def __init__(
        self, observation: Observation, inputs: OptimizationInputs, setpoints: Mapping[str, Sequence[Values]]
    ) -> None:
        plant = inputs.plant
        span = inputs.span
        self._inputs = inputs
        self._plant = plant
        self._steps = span.steps
        self._hours = span.calendar.step_hours
        self._awards_mw = {name: award["awarded_mw"] for name, award in inputs.awards.items()}
        self._course = self._dry_run(setpoints)

        later_steps = 0
        if has_promises(
            plant, stocks_of(plant, inputs.states, self._course.plan, inputs.expected.lookup, span)
        ):
            deadlines = [asset.steps_to_deadline(span) for asset in plant.assets.values()]
            later_steps = max(span.calendar.steps_in(_LOOK_ON_HOURS), *deadlines)
        self._paths = Paths(observation, inputs.expected, later_steps)
        shaving = peak_shaving(observation, inputs.states, self._paths.span, self._course.plan)
        self._promises = Promises(plant, inputs.states, self._course.plan, self._paths, shaving)
        self._meter = meter_prices(observation, inputs, self._course.plan, shaving)
        self._shares = [self._reserve_shares(t) for t in range(span.steps)]

    def steps(self) -> list[StepFeedback]:
        """The feedback for each step."""
        stocks: list[dict[str, dict[str, StockFeedback]]] = [{} for _ in range(self._steps)]
        for name in self._promises.stocks:
            for of_step, stock in zip(stocks, self._stock_feedback(name), strict=True):
                of_step.setdefault(name[0], {})[name[1]] = stock
        meters = zip(*(column.tolist() for column in self._meter), strict=True)
        terms = {name: rows(self._terms(name), self._steps) for name in self._movable()}
        bonuses = rows(self._bonuses(), self._steps)
        assets = self._plant.assets
        availability = {
            name: own["availability"]
            for name, own in self._inputs.expected.parts.items()
            if name in assets and assets[name].has_outages
        }
        availabilities = rows(availability, self._steps)
        return [
            StepFeedback(
                meter=MeterPrices(*meter),
                stocks=stocks[t],
                terms={name: own[t] for name, own in terms.items()},
                bonuses=bonuses[t],
                shares=self._shares[t],
                availability=availabilities[t],
                may_curtail=self._inputs.spill,
            )
            for t, meter in enumerate(meters)
        ]

    # The plan's course.

    def _dry_run(self, setpoints: Mapping[str, Sequence[Values]]) -> _Course:
        plant = self._plant
        inputs = self._inputs
        no_position = [None] * self._steps
        delivered = Delivery(plant, inputs.expected).through(
            inputs.states, setpoints, no_position, self._awards_mw
        )
        plan = {name: _columns(own) for name, own in setpoints.items()}
        for name in plant.assets:
            plan[name]["power_mw"] = np.array([step.outcomes[name].power_mw for step in delivered])
        if plant.obligations:
            shares = {
                name: plant.markets[name].activation_share(inputs.expected.lookup, self._steps)
                for name in plant.obligations
            }
            for t, activation in enumerate(rows(shares, self._steps)):
                for name, activated_mw in delivered[t].held.activation_mw(activation).items():
                    plan[name]["power_mw"][t] -= activated_mw
        net_mw = sum((plan[name]["power_mw"] for name in plant.assets), np.zeros(self._steps))
        unsold_mw = np.array([step.imbalance_mwh for step in delivered]) / self._hours
        return _Course(delivered, plan, net_mw, net_mw - unsold_mw)

    def _movable(self) -> list[str]:
        """The assets that the feedback may move. What an offtaker takes in kind keeps to its plan."""
        plant = self._plant
        return [
            name
            for name, asset in plant.assets.items()
            if asset.takes_feedback and plant.traded_share(name) == 1
        ]

    def _terms(self, name: str) -> Setpoints:
        """What an asset is told in each step: the prices that the plan expects, and its own terms."""
        asset = self._plant.assets[name]
        expected = self._inputs.expected.parts[name]
        uses = [use for use in self._plant.uses if use.owner is asset and use.measure.role == "price"]
        keys = [key for key in expected if any(use.key == f"assets.{name}.{key}" for use in uses)]
        return {key: expected[key] for key in keys} | asset.feedback_terms(
            self._course.plan[name], expected, self._hours
        )

    def _bonuses(self) -> dict[str, Array]:
        parts = self._inputs.expected.parts
        return {
            name: sum((parts[contract]["earned"] for contract in contracts), np.zeros(self._steps))
            for name, contracts in self._plant.offtakes.items()
        }

    # Reserve.

    def _reserve_shares(self, t: int) -> Shares:
        """Shares each award out as the dry run did. What that could not hold falls to the stocks' units."""
        shares: dict[str, dict[str, list[float]]] = {}
        for market, obligation in self._plant.obligations.items():
            shares[market] = {}
            award_mw = self._awards_mw[market][t] if market in self._awards_mw else 0.0
            if award_mw <= 0:
                continue
            held_mw = {}
            for (held_for, unit), mw in self._course.delivered[t].held.shares_mw.items():
                if held_for == market and unit.sign == obligation.signs[0]:
                    held_mw[unit.asset, unit.number] = mw
            stocked = [(asset, stock.unit) for (asset, _), stock in self._promises.stocks.items()]
            able = [unit for unit in held_mw if unit in stocked] or list(held_mw)
            lacking_mw = award_mw - sum(held_mw.values())
            for asset, number in sorted(held_mw):
                extra_mw = lacking_mw / len(able) if (asset, number) in able else 0.0
                shares[market].setdefault(asset, []).append(
                    float((held_mw[asset, number] + extra_mw) / award_mw)
                )
        return shares

    def _activation_share(self, market: str) -> Array:
        """By step and path."""
        steps = self._paths.span.steps
        return by_step(self._plant.markets[market].activation_share(self._paths.lookup, steps), steps)

    def _holding(self, asset: str, stock: Stock) -> Holding | None:
        """What a stock's unit is to hold, over the paths' steps. None if that is nothing."""
        steps = self._paths.span.steps
        power_mw = {1: np.zeros((steps, 1)), -1: np.zeros((steps, 1))}
        energy_mwh = {1: np.zeros((steps, 1)), -1: np.zeros((steps, 1))}
        activated_mw = np.zeros((steps, 1))
        for market, awards_mw in self._awards_mw.items():
            obligation = self._plant.obligations[market]
            share_mw = np.zeros((steps, 1))
            for t, shares in enumerate(self._shares):
                if asset in shares[market]:
                    share_mw[t] = shares[market][asset][stock.unit] * awards_mw[t]
            activated_mw = activated_mw + share_mw * self._activation_share(market)
            for sign in obligation.signs:
                power_mw[sign] += obligation.power_factor * share_mw
                energy_mwh[sign] += obligation.energy_hours * share_mw
        if not (power_mw[1].any() or power_mw[-1].any()):
            return None
        return Holding(power_mw[1], power_mw[-1], energy_mwh[1], energy_mwh[-1], activated_mw)

    # Value curves.

    def _stock_feedback(self, name: StockName) -> list[StockFeedback]:
        steps = self._steps
        stock = _on_recent_paths(self._promises.stocks[name])
        holding = self._holding(name[0], stock)
        corridor = self._promises.corridor(name, holding)
        reserve = holding or Holding.none(steps)

        end_levels, end_values = self._terminal_curve(name, stock)
        grid = price_grid(stock, self._prices_at_meter(), end_values, steps)
        gaps = (grid[1:] + grid[:-1]) / 2
        power_range_mw = (
            by_step(stock.tranches[0].low_mw, steps) + reserve.down_mw[:steps],
            by_step(stock.tranches[-1].high_mw, steps) - reserve.up_mw[:steps],
        )
        curves = value_curves(
            stock,
            self._worth(name, stock),
            power_range_mw,
            reserve.activated_mw[:steps, :_CURVE_PATHS],
            self._bounds(stock, corridor),
            grid,
            end_levels[np.searchsorted(-end_values, -gaps)],
            self._hours,
        )
        planned_levels = np.array([step.outcomes[name[0]].state[name[1]] for step in self._course.delivered])
        return stock_feedback(stock, curves, grid, corridor, planned_levels)

    def _prices_at_meter(self) -> Array:
        """By step, the prices that a MWh can fetch there, but for peaks and limits."""
        meter = self._meter
        energy = np.column_stack([meter.long_beyond, meter.long, meter.short, meter.short_beyond])
        return np.hstack([energy + meter.import_charge[:, None], energy - meter.export_charge[:, None]])

    def _bounds(self, stock: Stock, corridor: Corridor) -> tuple[Array, Array]:
        """By step, the least and most level that the dispatch will steer for at ordinary prices."""
        steps = self._steps
        meter = self._meter
        spread = price_spread(meter.market - meter.export_charge, meter.market + meter.import_charge)
        cost = spread / most_draw(stock)
        floor = np.full(steps, stock.low)
        for risk in corridor.risks:
            floor = np.maximum(floor, risk.floor(cost, stock.low)[:steps])
        ceiling = by_step(stock.high, steps).max(axis=1)
        if corridor.ceilings is not None:
            ceiling = corridor.ceilings[:steps].min(axis=1)
        middle = (floor + ceiling) / 2  # for steps in which the worst paths ask for opposite things
        return np.minimum(floor, middle), np.maximum(ceiling, middle)

    def _terminal_curve(self, name: StockName, stock: Stock) -> tuple[Array, Array]:
        """The stock's value at the plan's end: rising edges, and the falling value between each two."""
        inputs = self._inputs
        asset = self._plant.assets[name[0]]
        high = float(by_step(stock.high, self._steps)[-1].max())
        if stock.terminal is None:
            # With no outlook, an empty stock is worth the best price seen, and a full one the worst.
            top = stock.tranches[-1]
            earns = (self._meter.market[:, None] - by_step(top.cost_per_mwh, self._steps)) / by_step(
                top.draw_per_mwh, self._steps
            )
            values = np.sort(earns[:, 0])[::-1] * (inputs.span.stop < inputs.span.calendar.steps)
            return np.linspace(stock.low, high, len(values) + 1), values
        window = inputs.window(
            name[0], inputs.expected, self._plant.market.prices(inputs.expected.lookup, (0.0, 0.0))
        )
        parameters = terminal_parameters(asset, inputs.states[name[0]], window)
        edges = np.cumsum([0.0, *np.asarray(parameters[f"{stock.terminal}width"])]) - stock.terminal_offset
        edges = (stock.low + edges * stock.variable_size).clip(stock.low, high)
        return edges, np.asarray(parameters[f"{stock.terminal}worth"]) / stock.variable_size

    def _worth(self, name: StockName, stock: Stock) -> MeterWorth:
        """What a MWh from a stock's unit is worth on each path, while the other assets keep to their plan."""
        plant = self._plant
        steps = self._steps
        course = self._course
        inputs = self._inputs
        meter = self._meter

        def lookup(series: str) -> Array:
            return np.atleast_2d(self._paths.lookup(series))[:_CURVE_PATHS, :steps]

        # Each stock expects to meet its share of the error.
        share = _range_mw(stock) / max(sum(map(_range_mw, self._promises.stocks.values())), 1e-12)
        unmoved_mw = course.net_mw[None]
        owed_mw = inputs.sold_mwh[None, :steps] / self._hours + course.contracts_mw
        for is_open in inputs.open_steps.values():  # later trades will follow the plan
            owed_mw = np.where(is_open, course.net_mw, owed_mw)
        for asset, power_mw in weather_power_mw(plant, lookup, steps, course.plan).items():
            error_mw = share * (power_mw - course.plan[asset]["power_mw"])
            unmoved_mw = unmoved_mw + error_mw
            owed_mw = owed_mw + (1 - plant.traded_share(asset)) * error_mw
        activated_mw = np.zeros((1, steps))
        for market, awards_mw in self._awards_mw.items():
            activated_mw = activated_mw + awards_mw * self._activation_share(market)[:steps, :_CURVE_PATHS].T

        least_worth, kinks = meter.kinks(owed_mw, unmoved_mw, activated_mw)
        if plant.grid.export_mw is not None:  # what does not fit is curtailed, and earns nothing
            kinks.append((resolve(plant.grid.export_mw, lookup, steps), np.maximum(least_worth, 0.0)))
            least_worth = np.minimum(least_worth, 0.0)
        if plant.grid.import_mw is not None:
            kinks.append((-resolve(plant.grid.import_mw, lookup, steps), np.full(steps, _OUT_OF_REACH_PRICE)))
        planned_mw = course.plan[name[0]]["power_mw"] if stock.planned_mw is None else stock.planned_mw
        own_kinks = [(at_mw - unmoved_mw + planned_mw, drop) for at_mw, drop in kinks]
        bonus = self._bonuses().get(name[0], 0.0)
        return MeterWorth.of(least_worth + bonus, own_kinks, (min(self._paths.count, _CURVE_PATHS), steps))


_OUT_OF_REACH_PRICE = 1e9  # beyond any price grid


def _range_mw(stock: Stock) -> float:
    """The width of a unit's power range."""
    return float(np.max(stock.tranches[-1].high_mw) - np.min(stock.tranches[0].low_mw))


def _on_recent_paths(stock: Stock) -> Stock:
    """The stock with only the paths on which it is valued."""

    def recent(values: Array | float) -> Array | float:
        return values[:_CURVE_PATHS] if isinstance(values, np.ndarray) and values.ndim == 2 else values

    tranches = [Tranche(*map(recent, tranche)) for tranche in stock.tranches]
    return replace(stock, tranches=tranches, inflow=recent(stock.inflow))


def _columns(setpoints: Sequence[Values]) -> Setpoints:
    """The setpoints that all of these steps have, as arrays."""
    steps = list(setpoints)
    keys = [key for key in steps[0] if all(key in step for step in steps)]
    return {key: np.array([step[key] for step in steps]) for key in keys}
