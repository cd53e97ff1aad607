"""`Simulation`: a user's own loop gives the ledger of `run`, sees no future, and is told of any misuse."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import vppsim
from tests.plants import Scripted, hourly, prices, random_tables, small, store
from tests.sim.test_look_ahead import reachable_numbers

# The intraday gates close within a step, and `news` comes out in that step just before them.
MARKETS = {
    "intraday": {
        "evening": {"price": "later", "gate_closure": "15:30"},
        "live": {"price": "index", "lead_minutes": 30, "fee": 1},
    },
    "reserves": {"fcr": {"price": "capacity", "gate_closure": "08:00", "direction": "up", "block_hours": 4}},
}


def traded(**controller):
    """A random plant with a store, two intraday markets and a reserve."""
    tables = random_tables(3, days=2)
    series = tables["series"]
    series["later"] = series["price"] + 3
    series["index"] = series["price"] - 2
    series["capacity"] = series["wind"] + 5
    series["news"] = {"data": series["wind"], "known": {"delay_hours": 0.25}}
    tables["time"]["step_minutes"] = 60
    tables["assets"]["store"] = store(initial_mwh=5)
    return vppsim.build_scenario(tables | MARKETS | {"controller": {"kind": "naive"} | controller})


class DayAheadOnly:
    """Sells more as the price rises, by a curve, so that its results call for a re-dispatch."""

    def decide(self, observation):
        limits = observation.forecast("price")[:, None]
        quantities_mwh = np.tile([-1.0, 1.0], (observation.steps, 1))
        return vppsim.Decision(vppsim.BidCurves(limits, quantities_mwh), {"store": 0.5})


class Redispatching(DayAheadOnly):
    """Its plan depends on all that a re-dispatch could be given differently: time, news and awards."""

    def redispatch(self, observation):
        latest_news = observation.history("news").iloc[-1]
        booked_steps = len(observation.awards["day_ahead"]["position_mwh"])
        return {"store": np.sin(latest_news + booked_steps + observation.view.moment_s)}


class Trading(DayAheadOnly):
    def bid_at_gate(self, observation):
        if observation.market == "fcr":
            return vppsim.Offers(1.0, 1.0)
        return vppsim.Decision(observation.unsold_mwh()) if observation.start % 2 else None


class Everything(Redispatching, Trading):
    pass


def answer(controller, observation):
    name = {"day_ahead": "decide", None: "redispatch"}.get(observation.market, "bid_at_gate")
    return getattr(controller, name)(observation) if hasattr(controller, name) else None


def finish(simulation, controller):
    for observation in simulation:
        simulation.apply(answer(controller, observation))
    return simulation.result()


@pytest.mark.parametrize("minutes", [None, 0, 180])
@pytest.mark.parametrize("kind", [DayAheadOnly, Redispatching, Trading, Everything])
def test_a_bare_loop_gives_the_ledger_of_run(kind, minutes):
    scenario = traded() if minutes is None else traded(redispatch_minutes=minutes)
    looped = finish(vppsim.Simulation(scenario), kind())
    run = vppsim.run(scenario, controller=kind())
    pd.testing.assert_frame_equal(looped.ledger, run.ledger, check_exact=True)
    assert looped.event_lines == run.event_lines
    assert looped.summary == run.summary | {"controller": "Simulation"}


def test_asking_a_built_in_policy_gives_its_run_across_a_checkpoint():
    # Flat prices leave many plans tied, among which a solver's warm start chooses.
    price = np.tile(prices(1, 20, (12, 24, 80)), 17)
    scenario = small(price, assets={"store": store()}, controller={"kind": "naive"}, history_days=1)
    simulation = vppsim.Simulation(scenario, controller="naive")
    markets = []
    for observation in simulation:
        markets.append(observation.market)
        simulation.apply(simulation.ask())
    assert markets == ["day_ahead"] * 16
    pd.testing.assert_frame_equal(simulation.result().ledger, vppsim.run(scenario).ledger, check_exact=True)


def test_a_given_controller_is_checkpointed_every_fortnight():
    class Counting(Scripted):
        checkpoints = 0

        def checkpoint(self):
            self.checkpoints += 1

        def restore(self, stored):
            raise AssertionError("Nothing is resumed.")

    controller = Counting()
    finish(vppsim.Simulation(small(prices(30, 50)), controller=controller), controller)
    assert controller.checkpoints == 2


def test_decision_points_come_in_the_order_of_time():
    simulation = vppsim.Simulation(small(prices(2, 50), controller={"redispatch_minutes": 480}))
    points = []
    for observation in simulation:
        now = pd.Timestamp(observation.view.moment_s, unit="s")
        points.append((f"{now:%d %H:%M}", observation.market, observation.steps))
        simulation.apply(vppsim.Decision(0.0) if observation.market else None)
    assert points == [
        ("31 12:00", "day_ahead", 24),
        ("01 00:00", None, 24),
        ("01 08:00", None, 16),
        ("01 12:00", "day_ahead", 24),
        ("01 16:00", None, 8 + 24),
        ("02 00:00", None, 24),
        ("02 08:00", None, 16),
        ("02 16:00", None, 8),
    ]


# A store buys 1 MWh an hour at 20 until 06:00, and sells it at 80 from 18:00: 360 a day.
POWER_MW = prices(1, 0, (0, 6, -1), (18, 24, 1))
ARBITRAGE = Scripted(POWER_MW, store=POWER_MW)


@pytest.fixture
def simulation():
    price = np.tile(prices(1, 20, (18, 24, 80)), 2)
    return vppsim.Simulation(small(price, assets={"store": store()}))


def test_the_result_is_a_whole_run(simulation):
    run = finish(simulation, ARBITRAGE)
    assert isinstance(run, vppsim.Run)
    assert run.daily["profit"].tolist() == approx([360, 360])
    assert list(simulation) == []
    assert simulation.result().profit == approx(720)
    with pytest.raises(vppsim.InputError, match="Your own loop"):
        run.explain("2024-01-02")
    assert run.explain("2024-01-02", controller=ARBITRAGE).summary["profit"] == approx(360)


def test_a_loop_can_be_left_before_or_after_a_decision(simulation):
    for left in simulation:  # noqa: B007
        break
    for observation in simulation:
        assert observation is left
        simulation.apply(ARBITRAGE.decide(observation))
        break
    assert next(simulation).market is None
    assert finish(simulation, ARBITRAGE).profit == approx(720)


def test_each_observation_takes_exactly_one_decision(simulation):
    with pytest.raises(vppsim.RunError, match="No observation is waiting"):
        simulation.apply(None)
    with pytest.raises(vppsim.RunError, match="No decision was applied at the gate of 'day_ahead' for 2024"):
        list(simulation)
    simulation.apply(vppsim.Decision(POWER_MW, {"store": POWER_MW}))
    with pytest.raises(vppsim.RunError, match="No observation is waiting"):
        simulation.apply(vppsim.Decision(0.0))
    with pytest.raises(vppsim.RunError, match="settled 0 of its 2 days"):
        simulation.result()
    with pytest.raises(vppsim.RunError, match="no controller to ask"):
        simulation.ask()
    assert finish(simulation, ARBITRAGE).profit == approx(720)


@pytest.mark.parametrize(
    ("market", "decision", "message"),
    [
        ("day_ahead", None, r"takes a vppsim\.Decision, not NoneType"),
        ("day_ahead", {"store": 1.0}, r"takes a vppsim\.Decision, not dict"),
        ("day_ahead", vppsim.Decision(np.ones(5)), "decision for 2024-01-01 failed"),
        ("day_ahead", vppsim.Decision(3.0, {"stoer": 1.0}), "Did you mean 'store'"),
        (None, vppsim.Decision(0.0), "A re-dispatch takes no bid"),
        (None, {"store": np.nan}, "re-dispatch on 2024-01-01"),
    ],
)
def test_a_refused_decision_changes_nothing(simulation, market, decision, message):
    observation = next(simulation)
    if market is None:
        simulation.apply(ARBITRAGE.decide(observation))
        next(simulation)
    with pytest.raises(vppsim.RunError, match=message):
        simulation.apply(decision)
    run = finish(simulation, ARBITRAGE)
    assert run.profit == approx(720)
    assert run.events["event"].tolist().count("gate") == 2


def test_it_does_not_go_on_after_a_failed_delivery():
    class Broken(vppsim.Asset):
        def power_range_mw(self, peaks):
            return 0.0, 1.0

        def build(self, block, shape):
            raise AssertionError("Nothing is planned.")

        def step(self, state, step):
            raise ValueError("a blown fuse")

    simulation = vppsim.Simulation(small(prices(1, 50), assets={"own": Broken()}))
    with pytest.raises(vppsim.RunError, match=r"^Delivery on 2024-01-01 failed") as raised:
        finish(simulation, Scripted())
    assert isinstance(raised.value.__cause__, ValueError)
    with pytest.raises(vppsim.RunError, match=r"cannot go on after .* a blown fuse"):
        next(simulation)


def test_neither_an_observation_nor_a_public_attribute_holds_the_future():
    # Each hour's wind is a number of its own, by which it can be found in any array.
    first_mark = 123_000.0
    marks = first_mark + np.arange(4 * 24)
    farm = {"kind": "renewable", "capacity_mw": 1e6, "available_mw": "wind"}
    tables = {"assets": {"wind": farm}, "controller": {"kind": "naive"}, "history_days": 2}
    simulation = vppsim.Simulation(small(prices(4, 50), {"wind": marks}, **tables))
    starts = hourly(marks, "2023-12-30").index
    for observation in simulation:
        observation.forecast("wind")
        values = reachable_numbers(observation)
        latest_hour = int(values[np.isin(values, marks)].max() - first_mark)
        assert starts[latest_hour + 1].timestamp() == observation.view.moment_s
        simulation.apply(answer(Scripted(), observation))
    assert [name for name in dir(simulation) if not name.startswith("_")] == ["apply", "ask", "result"]


def test_position_limits_keep_their_earlier_name(simulation):
    observation = next(simulation)
    assert observation.standing is observation.position_limits
    assert observation.position_limits.high_mw.tolist() == [5.0] * 24
