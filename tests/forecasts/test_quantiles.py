from statistics import NormalDist

import numpy as np
import pytest

from forecasts import scores
from forecasts.methods.quantile_curves import QuantileCurves, normal_scores
from sim.basics.errors import InputError

LEVELS = np.array([0.1, 0.5, 0.9])
SUPPLIED = {"method": "supplied", "series": "published"}
PROVIDER = SUPPLIED | {"quantiles": {"p90": "high", "p10": "low"}, "correct": False}


def test_a_fan_runs_on_as_a_normal_distribution():
    normal, wanted = NormalDist(5, 2), [0.01, 0.3, 0.95]
    curves = QuantileCurves(LEVELS, np.array([[normal.inv_cdf(level)] for level in LEVELS]))
    assert curves.at(normal_scores(np.array(wanted))[:, None])[:, 0] == pytest.approx(
        [normal.inv_cdf(one) for one in wanted]
    )


def test_pinball_loss_and_calibration_by_hand():
    actual, quantiles = np.array([3.0, np.nan]), np.array([[1.0, 0], [2, 0], [7, 0]])
    assert scores.pinball(actual, quantiles, LEVELS) == pytest.approx((0.1 * 2 + 0.5 * 1 + 0.1 * 4) / 3)
    assert scores.shares_below(actual, quantiles, LEVELS).tolist() == [0, 0, 1]
    # A night that was foreseen is calibrated at every level.
    assert scores.shares_below(np.zeros(1), np.zeros((3, 1)), LEVELS) == pytest.approx(LEVELS)


def test_a_providers_quantiles_are_passed_on_and_need_no_history(make_world):
    world = make_world(history=1)
    window = world.window(hours=0)
    given = [world.data[name][slice(*window)] for name in ("low", "published", "high")]
    found = world.provider(wind=PROVIDER).quantiles(world.gate, "wind", *window, LEVELS)
    assert found == pytest.approx(np.array(given))


def test_crossed_quantiles_are_sorted_and_past_errors_fill_their_gaps(make_world):
    world = make_world(history=40)
    start, stop = world.window()
    world.data["low"][start], world.data["high"][start], world.data["low"][start + 1] = 9.5, 0.5, np.nan
    found = world.provider(wind=PROVIDER).quantiles(world.gate, "wind", start, stop, LEVELS)
    plain = world.provider(wind=PROVIDER | {"quantiles": {}}).quantiles(
        world.gate, "wind", start, stop, LEVELS
    )
    assert found[[0, 2], 0] == pytest.approx([0.5, 9.5])
    assert np.array_equal(found[:, [1, *range(24, 48)]], plain[:, [1, *range(24, 48)]])


def test_scenarios_follow_a_providers_lopsided_quantiles_and_the_errors_memory(make_world):
    world = make_world(history=130)
    window = world.window(hours=0)
    for name, value in (("low", 2.0), ("published", 5.0), ("high", 5.5)):
        world.data[name][window[0] :] = value
    made = world.provider(wind=PROVIDER).ensemble(world.gate, ["wind"], *window, 60)
    values = made.values["wind"]
    assert scores.quantiles(values, made.probabilities, LEVELS).mean(axis=1) == pytest.approx(
        [2, 5, 5.5], abs=0.2
    )
    assert np.corrcoef(values[:, 1:].ravel(), values[:, :-1].ravel())[0, 1] == pytest.approx(0.9, abs=0.07)


def test_past_errors_give_their_own_distribution(make_world):
    world = make_world(history=130)
    # Exponential errors, whose quantiles are -ln(1 - level). That they run high is proven too.
    world.data["price"] = world.data["published"] + np.random.default_rng(0).exponential(
        1, world.calendar.steps
    )
    provider, window = world.provider(price=SUPPLIED | {"correct": False}, hours=0), world.window(hours=0)
    found = provider.quantiles(world.gate, "price", *window, LEVELS) - world.data["published"][slice(*window)]
    assert found.mean(axis=1) == pytest.approx(-np.log(1 - LEVELS), abs=0.12)


def test_a_deliberate_bias_stays_in_the_median(make_world):
    world = make_world()
    provider, window = world.provider(price={"error": {"bias": 50}}), world.window()
    median = provider.quantiles(world.gate, "price", *window, LEVELS)[1]
    assert median == pytest.approx(provider.point(world.gate, "price", *window))


def test_a_measurement_narrows_the_next_steps(make_world):
    world = make_world(history=130)
    (start, stop), provider = world.window(hours=0), world.provider(wind=SUPPLIED)
    views = world.gate, world.feed().at(world.calendar.start_s(start))
    before, after = (np.ptp(provider.quantiles(one, "wind", start, stop, LEVELS), axis=0) for one in views)
    # With an hourly memory of 0.9, √(1 − 0.81) of the spread is left after an hour.
    assert (after / before)[[0, -1]] == pytest.approx([0.44, 1], abs=0.12)


def test_an_intraday_price_is_surer_once_the_day_ahead_price_is_out(make_world):
    world = make_world(history=130)
    world.data["later"] = world.data["price"] + np.random.default_rng(0).normal(0, 1, world.calendar.steps)
    provider, window = world.provider(later={"method": "spread", "series": "price"}), world.window(hours=0)
    views = world.gate, world.feed().at(world.gate.moment_s + 2 * 3600)
    before, after = (
        np.ptp(provider.quantiles(one, "later", *window, LEVELS), axis=0).mean() for one in views
    )
    assert before > 20
    assert after == pytest.approx(2 * 1.28, rel=0.12)


def test_scenarios_from_history_are_their_own_distribution(make_world):
    world = make_world()
    world.data["price"] = np.resize([10.0, 50, 50, 90], world.calendar.last_day + 1)[world.calendar.step_days]
    provider = world.provider([{"source": "history", "days": 28}], hours=0)
    assert provider.quantiles(world.gate, "price", *world.window(hours=0), LEVELS)[:, 0].tolist() == [
        10,
        50,
        90,
    ]


def test_a_level_in_per_cent_is_refused(make_world):
    world = make_world()
    with pytest.raises(InputError, match="from 0 to 1"):
        world.provider().quantiles(world.gate, "price", *world.window(), np.array([90.0]))


@pytest.mark.parametrize(
    ("history", "days", "lags"), [(130, 120, [1, 2, 3, 4, 5, 6, 0]), (30, 120, [0] * 7), (130, 40, [0] * 7)]
)
def test_only_a_long_record_of_a_volumes_errors_is_renewed_by_the_week(make_world, history, days, lags):
    world = make_world(history=history, days=7)  # from a Monday on
    provider, feed = world.provider([{"days": days}], wind={"method": "naive"}), world.feed()
    gates = [feed.at_gate(day) for day in world.calendar.days]
    assert [gate.day - provider._distribution(gate, "wind").learnt_on(gate) for gate in gates] == lags
    assert provider._distribution(gates[2], "price").learnt_on(gates[2]) == gates[2].day
