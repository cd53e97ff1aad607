import numpy as np
import pytest
from statsmodels.tsa.arima.model import ARIMA

from forecasts.methods.least_squares import LeastSquaresArima


@pytest.mark.filterwarnings("ignore:Non-")
@pytest.mark.parametrize(("order", "seasonal"), [((2, 0, 1), (1, 0, 0, 4)), ((1, 1, 0), (0, 1, 1, 4))])
def test_it_forecasts_as_maximum_likelihood_does(order, seasonal):
    rng = np.random.default_rng(2)
    exog = rng.standard_normal((612, 1))
    true = [50, 3, 0.5, 0.2, 0.4, 0.6, 1] if order[0] == 2 else [3, 0.5, -0.5, 1]
    model = ARIMA(np.zeros(600), exog[:600], order=order, seasonal_order=seasonal)
    shocks = {"state_shocks": rng.standard_normal(600), "initial_state": np.zeros(model.k_states)}
    past = model.simulate(true, 600, **shocks)
    expected = (
        ARIMA(past, exog[:600], order=order, seasonal_order=seasonal).fit().forecast(12, exog=exog[600:])
    )
    own = LeastSquaresArima(order, seasonal)
    assert own.forecast(own.fit(past, exog[:600]), past, exog, 12) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("seasonal", [[1, 0, 1, 168], [0, 1, 1, 168], [0, 1, 0, 168]])
def test_a_weekly_season_is_learnt(make_world, seasonal):
    world = make_world(days=7, zone="UTC")
    rng, steps = np.random.default_rng(0), world.calendar.steps
    world.data["price"] = np.resize(rng.uniform(0, 100, 168), steps) + rng.standard_normal(steps)
    provider = world.provider(price={"order": [1, 0, 1], "seasonal_order": seasonal})
    # Last week's value misses by 2/√π = 1.13 on average, and the mean by 25.
    assert np.abs(world.errors(provider, "price")).mean() < 1.4
    assert provider.notes(world.calendar.first_day) == []


def test_more_coefficients_than_the_history_bears_fall_back(make_world):
    world = make_world()
    provider = world.provider(price={"order": [300, 0, 300]})
    provider.point(world.gate, "price", *world.window())
    assert "too little history for 601" in provider.notes(world.calendar.first_day)[0]["reason"]
