import numpy as np
import pytest


def errors(world, name="price", method="perfect", seed=1, **error):
    return world.errors(world.provider(seed=seed, **{name: {"method": method, "error": error}}), name)


def test_a_perfect_forecast_has_only_the_bias_that_it_is_given(make_world):
    world = make_world(history=1)
    assert not errors(world).any()
    assert errors(world, bias=-4) == pytest.approx(-4)


def test_noise_has_the_deviation_and_the_hourly_correlation_asked_for(make_world):
    world = make_world(history=1, days=300, step=30)
    noise = errors(world, noise=5, correlation=0.7).reshape(-1)[:14000]
    assert noise.std() == pytest.approx(5, rel=0.05)
    assert np.corrcoef(noise[2:], noise[:-2])[0, 1] == pytest.approx(0.7 * 23 / 24, abs=0.03)


def test_a_seed_fixes_the_draws_whatever_their_size(make_world):
    world = make_world(history=1)
    assert errors(world, noise=6) == pytest.approx(3 * errors(world, noise=2))
    assert not np.allclose(errors(world, noise=2), errors(world, noise=2, seed=2))


def test_a_positive_shift_runs_late(make_world):
    world = make_world()
    world.data["price"] = np.arange(float(world.calendar.steps))
    assert errors(world, shift_hours=1.5) == pytest.approx(-1.5)
    assert errors(world, shift_hours=20) == pytest.approx(-20)
    assert errors(world, shift_hours=-2)[:-2] == pytest.approx(2)


def test_scale_multiplies_the_real_errors(make_world):
    world = make_world(history=30)
    assert errors(world, method="arima", scale=2.5) == pytest.approx(2.5 * errors(world, method="arima"))
    world.data["solar"][world.calendar.first_step + 1] = 0.3  # light where it has always been dark
    assert not errors(world, "solar", "arima", scale=0).any()


def test_measurements_do_not_wash_a_distortion_out(make_world):
    world = make_world()
    start, stop = world.window()
    view = world.feed().at(world.calendar.start_s(start))
    plain = world.provider().point(view, "wind", start, stop)
    biased = world.provider(wind={"error": {"bias": 1}}).point(view, "wind", start, stop)
    assert biased == pytest.approx(np.minimum(plain + 1, 10))
