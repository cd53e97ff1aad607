"""Leans a bid towards the side on which imbalance costs less."""

import numpy as np

from controllers.situation import Situation
from sim.arrays import Array
from sim.observation import Observation
from sim.quantity import series_of

_SCENARIOS = 40


def hedge_mwh(observation: Observation, situation: Situation) -> Array:
    """The newsvendor's answer: the quantile of the volume error at long ÷ (long + short) premium."""
    plant, steps = situation.plant, observation.steps
    weather = {name: asset for name, asset in plant.assets.items() if asset.follows_weather}
    named = {series_of(quantity) for asset in weather.values() for quantity in asset.quantities().values()}
    names = [name for name in plant.series if name in named and name != plant.market.price]
    if not names:
        return np.zeros(steps)
    ensemble = observation.scenarios(names, _SCENARIOS, situation.span.stop)
    outcomes = [situation.expected, *situation.with_scenarios(ensemble, observation.nominated).outcomes]
    expected_mw, *power_mw = (
        sum(asset.passive_mw(inputs.parts[name]) for name, asset in weather.items())
        + np.zeros(situation.span.steps)
        for inputs in outcomes
    )
    errors_mw = (np.array(power_mw) - expected_mw)[:, :steps]
    prices = situation.prices(situation.expected)
    below, above = (prices.sale - prices.long)[:steps], (prices.short - prices.purchase)[:steps]
    order = np.argsort(errors_mw, axis=0)
    reached = np.cumsum(ensemble.probabilities[order], axis=0) >= below / (below + above) - 1e-9
    lean_mw = np.take_along_axis(errors_mw, order, axis=0)[reached.argmax(axis=0), np.arange(steps)]
    return np.asarray(lean_mw * observation.step_hours)
