"""`bid`: the back-test's own decision, on the data up to its gate."""

import json
from copy import deepcopy
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import vppsim
from tests.plants import contract, dam, gas, hourly, prices, small, store, wind
from vppsim.jobs.assembly import make_controller
from vppsim.jobs.bidding import bid  # without its report

ZONE, START = "Europe/Berlin", date(2024, 3, 24)  # the clocks change a week later


def made_up(seed=0):
    """Three weeks of history and 430 days, since end values look a year on."""
    rng, hours = np.random.default_rng(seed), np.arange(24 * 452)

    def wander(size):
        return np.convolve(rng.normal(size=len(hours) + 11), np.ones(12), "valid") * size / 12**0.5

    price = 55 + 30 * np.sin(hours * np.pi / 12) + wander(15)
    values = {
        "price": price,
        "wind": (4 + wander(3)).clip(0, 10),
        "inflow": (3 + wander(1)).clip(1.1),
        "later": price + wander(8),
        "index": price + wander(10),
        "held": 9 + wander(3),
    }
    return {name: hourly(one.round(3), START - timedelta(21), ZONE) for name, one in values.items()}


def plant(**tables):
    river = {
        "top": dam(
            max_volume_m3=9e4, initial_volume_m3=2e4, inflow_m3s="inflow", downstream="low", delay_hours=2
        ),
        "low": dam(max_flow_m3s=5, max_volume_m3=2e4, initial_volume_m3=5e3),
    }
    return {
        "time": {"start": START, "end": START + timedelta(429), "timezone": ZONE},
        "market": {"price": "price", "imbalance": {"spread": 0.2}},
        "assets": {
            "wind": wind(),
            "store": store(charge_efficiency=0.9, initial_mwh=3),
            "gas": gas(start_cost=40, min_up_hours=3),
            "river": {"kind": "cascade", "plants": river},
        },
        "contracts": {"deal": contract(balance_period="week", deviation_penalty=120)},
    } | tables


class Enough(BaseException):
    pass


class Recorded:
    """A built-in policy that notes each bid and the state behind it.

    A solver starts from its last basis, so of two plans that are tied it may find either. Each `bid` is a new
    process, and so this forgets its bases after each gate. Everything else is the back-test's.
    """

    def __init__(self, scenario, gates):
        self.policy, self.gates, self.seen = make_controller(scenario), gates, []
        self.redispatch = self.policy.redispatch

    def decide(self, observation):
        return self._noted(observation, self.policy.decide(observation))

    def bid_at_gate(self, observation):
        return self._noted(observation, self.policy.bid_at_gate(observation))

    def _noted(self, observation, decision):
        self.policy.checkpoint()
        self.seen.append((observation, deepcopy(decision)))
        if len(self.seen) == self.gates:
            raise Enough
        return decision


def back_test(tables, data, gates):
    scenario = vppsim.build_scenario(tables | {"series": data})
    with pytest.raises(Enough):
        vppsim.run(scenario, controller=(recorded := Recorded(scenario, gates)))
    return recorded.seen


def cut_files(folder, data, observation):
    """Each series up to what is published at that moment."""
    folder.mkdir()
    for name, series in data.items():
        end = pd.Timestamp(observation.calendar.stamp(observation.view.cut(name)))
        series[series.index < end].rename(name).to_csv(folder / f"{name}.csv", index_label="time")
    return {name: {"file": folder / f"{name}.csv"} for name in data}


def chain(tables, data, seen, folder, measured=True):
    previous = None
    for number, (observation, decision) in enumerate(seen):
        files = cut_files(folder / f"data-{number}", data, observation)
        made = bid(
            vppsim.build_scenario(tables | {"series": files}),
            observation.date,
            market=observation.market,
            at=pd.Timestamp(observation.view.moment_s, unit="s", tz="UTC"),
            state=observation.state if measured else None,
            previous=previous,
            out=(previous := folder / f"bid-{number}"),
        )
        yield made, observation, decision


def test_fourteen_chained_bids_on_cut_files_are_the_back_tests(tmp_path):
    data = {name: made_up()[name] for name in ("price", "wind", "inflow")}
    tables = plant(controller={"redispatch_minutes": 0})
    for made, observation, decision in chain(tables, data, back_test(tables, data, 14), tmp_path):
        written = pd.read_csv(made.folder / "bid.csv", index_col="time", parse_dates=True)
        assert list(written.index) == list(observation.times)
        assert written["bid_mwh"].to_numpy() == approx(decision.bid_mwh, abs=1e-6)
        assert made.plan["store.set.power_mw"].to_numpy() == approx(
            decision.plan["store"]["power_mw"], abs=1e-6
        )
    assert observation.date == START + timedelta(13)


def test_profiles_and_redispatch_are_carried_from_bid_to_bid(tmp_path):
    """No state is given, so the awards, the re-plans and the delivery in between must all be the same."""
    data = {name: made_up(1)[name] for name in ("price", "wind")}
    control = {"bids": "profiles", "curve_scenarios": 5, "redispatch_minutes": 240}
    tables = plant(controller=control, assets={"wind": wind(), "store": store(charge_efficiency=0.9)})
    for made, observation, decision in chain(tables, data, back_test(tables, data, 3), tmp_path, False):
        assert made.briefing.state["store"] == approx(observation.state["store"])
        assert made.briefing.state["deal"] == approx(observation.state["deal"], abs=1e-9)
        for group, (profiles, limits) in enumerate(decision.bid_mwh.groups, 1):
            own = made.bid[made.bid["group"] == group]
            assert own["bid_mwh"].to_numpy() == approx(profiles.ravel(), abs=1e-6)
            assert own.groupby("profile")["limit"].first().to_numpy() == approx(limits, abs=1e-6)


def test_every_gate_of_a_sequence_of_markets_is_the_back_tests(tmp_path):
    data = {name: made_up(2)[name] for name in ("price", "later", "index", "held", "wind")}
    reserve = {"price": "held", "gate_closure": "11:30", "block_hours": 4, "energy_hours": 0.5}
    tables = plant(
        assets={"wind": wind(), "store": store(charge_efficiency=0.9, initial_mwh=5)},
        contracts={},
        reserves={"up": reserve | {"direction": "up", "max_mw": 2}, "down": reserve | {"direction": "down"}},
        intraday={
            "auction": {"price": "later", "gate_closure": "15:00"},
            "last": {"price": "index", "lead_minutes": 60, "product_minutes": 720},
        },
        forecast={name: {"method": "naive"} for name in data},
        controller={"redispatch_minutes": 360},
    )
    markets = set()
    for made, observation, decision in chain(tables, data, back_test(tables, data, 11), tmp_path, False):
        if isinstance(decision, vppsim.Offers):
            offered = decision.quantities_mw > 1e-9
            assert made.bid["offer_mw"].to_numpy() == approx(decision.quantities_mw[offered], abs=1e-6)
            assert made.bid["price"].to_numpy() == approx(decision.prices[offered])
        else:
            assert made.bid["bid_mwh"].to_numpy() == approx(decision.bid_mwh if decision else 0, abs=1e-6)
        markets |= {observation.market} if made.bid.to_numpy().any() else set()
    assert markets == {"up", "down", "day_ahead", "auction", "last"}


# From here on, every day costs 20 until noon and 80 after it, and the naive forecast knows that.
DAY, NEXT = "2024-01-05", "2024-01-06"


def simple(days=4, series=None, **tables):
    tables = {"assets": {"store": store(charge_efficiency=0.8)}, "controller": {"kind": "naive"}} | tables
    return small(np.tile(prices(1, 20, (12, 24, 80)), days), series, **tables)


def bought(made):
    return -made.bid["bid_mwh"].clip(upper=0).sum()


def test_the_measured_state_counts_and_the_plant_idles_without_a_previous_bid():
    made = vppsim.bid(simple(), DAY, state={"store.level_mwh": 4})
    assert bought(made) == approx(6 / 0.8)
    assert "idle until midnight" in made.summary["cautions"][0]
    assert bought(vppsim.bid(simple(), DAY, state={"store": {"level_mwh": 2}})) == approx(8 / 0.8)


def test_the_end_of_the_period_does_not_empty_the_store():
    evenings_are_cheap = small(
        np.tile(prices(1, 80, (20, 24, 20)), 4), assets={"store": store()}, controller={"kind": "naive"}
    )
    made = vppsim.bid(evenings_are_cheap.with_values({"time.start": DAY, "time.end": DAY}), DAY)
    assert made.plan["store.level_mwh"].iloc[-1] == approx(10)


def test_data_from_after_the_gate_is_ignored(tmp_path):
    """Even where a filled gap would draw on it, and for what is simulated since the last bid."""
    data, found = made_up(), []
    gate = pd.Timestamp("2024-03-24T12:00", tz=ZONE)
    data["wind"][gate - pd.Timedelta(hours=3) : gate] = np.nan
    for factor in (1, 0.1):
        changed = {
            name: data[name].where(data[name].index < gate + pd.Timedelta(hours=hours), factor * data[name])
            for name, hours in (("price", 12), ("wind", 0), ("inflow", 0))
        }
        series = {name: {"data": one, "fill": "linear"} for name, one in changed.items()}
        scenario = vppsim.build_scenario(plant(series=series))
        found.append(vppsim.bid(scenario, START + timedelta(1), previous=vppsim.bid(scenario, START)))
    assert found[0].plan.equals(found[1].plan)
    assert found[0].handover == found[1].handover


def test_history_may_be_dropped_between_two_bids():
    first = vppsim.bid(simple(), DAY)
    whole, shorter = simple(5), simple(3, start=date(2024, 1, 3))
    kept, dropped = (vppsim.bid(one, NEXT, previous=first) for one in (whole, shorter))
    assert kept.briefing.state == dropped.briefing.state == {"store": {"level_mwh": approx(10)}}
    assert kept.briefing.projected_state == dropped.briefing.projected_state


def sold(mwh, day=DAY):
    return pd.DataFrame(
        {"position_mwh": mwh}, pd.date_range(day, periods=24, freq="h", tz="UTC"), dtype=float
    )


@pytest.mark.parametrize("has_previous", [True, False])
def test_given_awards_are_the_position_and_get_a_plan(has_previous):
    """At noon it holds 10 MWh and has sold 3. Imbalance is so dear that it keeps the rest."""
    scenario = simple(5, market={"price": "price", "imbalance": {"spread": 2}})
    previous = vppsim.bid(scenario, DAY) if has_previous else None
    made = vppsim.bid(
        scenario,
        NEXT,
        previous=previous,
        awards=sold(prices(1, 0, (18, 19, 3))),
        state={"store.level_mwh": 10},
    )
    assert made.briefing.projected_state["store"]["level_mwh"] == approx(7)
    assert bought(made) == approx(3 / 0.8)


def test_a_redispatch_plans_what_is_sold_from_the_measured_state():
    awards = sold(prices(1, 0, (18, 20, 4)))
    made = vppsim.bid(
        simple(5), DAY, redispatch=True, at="17:00", awards=awards, state={"store.level_mwh": 8}
    )
    assert made.bid.empty
    assert made.plan["store.power_mw"].tolist() == approx([0, 4, 4, 0, 0, 0, 0])

    # Tomorrow's gate has passed without a bid, which matters only once that day does.
    later = {
        "scenario": simple(6).with_values({"market.imbalance.spread": 2}),
        "day": "2024-01-07",
        "previous": made,
    }
    with pytest.raises(vppsim.InputError, match="position for 2024-01-06 is not known"):
        vppsim.bid(**later)
    assert vppsim.bid(**later, awards=sold(prices(1, 0, (3, 4, -5)), NEXT)).briefing.state["store"] == approx(
        {"level_mwh": 4}
    )


def test_an_offer_is_not_taken_as_lost_because_its_price_is_not_in_yet():
    reserve = {"price": "held", "gate_closure": "09:00", "direction": "up", "block_hours": 24}
    scenario = simple(4, {"held": np.full(96, 50)}, reserves={"up": reserve})
    offer = vppsim.bid(scenario, DAY, market="up")
    assert offer.bid["offer_mw"].sum() > 0
    with pytest.raises(
        vppsim.InputError, match="no price for 2024-01-05T00:00:00Z, so what the bid in 'up' won"
    ):
        vppsim.bid(scenario, DAY, previous=offer)
    won = sold(2).set_axis(["up.awarded_mw"], axis=1).assign(**{"up.paid_price": 50})
    assert (vppsim.bid(scenario, DAY, previous=offer, awards=won).plan["up.awarded_mw"] == 2).all()
    assert "Gates of up have passed" in " ".join(vppsim.bid(scenario, DAY).summary["cautions"])


def test_measurements_may_end_a_little_before_the_gate():
    def ending(hours_short):
        return simple(4, {"wind": np.full(84 - hours_short, 3)}, assets={"wind": wind()})

    made = vppsim.bid(ending(2), DAY)
    assert made.bid["bid_mwh"].tolist() == approx([3] * 24)
    assert "2 h short" in " ".join(made.summary["notes"])
    with pytest.raises(
        vppsim.InputError, match=r"stale.\nseries.wind: .* ends at 2024-01-04T05:00:00Z, 7 h short"
    ):
        vppsim.bid(ending(7), DAY)


def test_a_daily_measurement_is_not_stale_before_its_day_has_ended():
    daily = hourly([3, 3, 3], minutes=1440)
    made = vppsim.bid(simple().with_values({"series.wind": daily, "assets": {"wind": wind()}}), DAY)
    assert made.summary["notes"] == []


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"day": NEXT}, "series.price: <price> ends at 2024-01-05T00:00:00Z, 24 h short"),
        ({"day": "tomorrow"}, "not a date"),
        ({"state": {"store.level_mwh": 11}}, "store.level_mwh is 11, but must lie between 0 and 10"),
        ({"state": {"store.level": 1}}, "Did you mean 'store.level_mwh'"),
        ({"state": {"store.level_mwh": "4 MWh"}}, "must be a number"),
        ({"state": {"store.level_mwh": np.nan}}, "must be a number"),
        ({"state": {"gas.power_mw": 3}}, "while on is 0. Correct it, or also give gas.on"),
        ({"state": {"gas.on": 1, "gas.power_mw": 1}}, "between 2 and 4"),
        ({"state": {"river.top.volume_m3": 1}}, "river.top.volume_m3 is 1"),
        ({"state": {"river.top.arriving_m3s": 1}}, "must be a list"),
        ({"market": "fcr"}, "no market 'fcr'"),
        ({"at": "13:00"}, "after the gate"),
        ({"redispatch": True}, "needs --at"),
        ({"day": "2024-01-04", "redispatch": True, "at": "9:00"}, "position for 2024-01-04 is not known"),
        ({"awards": sold(1, "2024-01-04")[::2]}, "only a part"),
        ({"awards": sold(1).add_prefix("x")}, "unknown column"),
        ({"previous": "nowhere"}, "not the folder of a bid"),
    ],
)
def test_what_cannot_be_is_refused_with_its_cause(options, cause):
    assets = {"store": store(), "gas": gas(), "river": {"kind": "cascade", "plants": {"top": dam()}}}
    with pytest.raises(vppsim.InputError, match=cause):
        vppsim.bid(simple(assets=assets), **{"day": DAY} | options)


def test_a_previous_bid_must_fit():
    first = vppsim.bid(simple(), DAY)
    for scenario, day, cause in [
        (simple(), DAY, "is not earlier than this one"),
        (simple(6), "2024-01-07", "position for 2024-01-06 is not known"),
        (simple(5, assets={"other": store()}), NEXT, "other assets or contracts"),
        (simple(5, controller={"kind": "perfect"}), NEXT, "needs its true values"),
    ]:
        with pytest.raises(vppsim.InputError, match=cause):
            vppsim.bid(scenario, day, previous=first)


def windy(days=4, **tables):
    """A steady 3 MW of wind, which is forecast and so calls for feedback, beside a lossless store."""
    return simple(days, {"wind": np.full(24 * days, 3)}, assets={"wind": wind(), "store": store()}, **tables)


def test_a_bid_writes_its_feedback(tmp_path):
    made = bid(windy(), DAY, out=tmp_path)
    feedback = made.feedback
    assert feedback.meter["market"].tolist() == approx(prices(1, 20, (12, 24, 80)))
    assert set(feedback.terms.query("term == 'movable'")["asset"]) == {"wind", "store"}
    assert feedback.corridors[["floor", "ceiling"]].to_numpy().tolist() == [[0, 10]] * 24
    assert feedback.corridors[["replan_below", "replan_above"]].isna().all(axis=None)
    for _, stairs in feedback.value_curves.groupby("time"):
        assert stairs["from_level"].tolist() == [0, *stairs["to_level"].iloc[:-1]]
        assert (np.diff(stairs["from_level"]) > 0).all() and (np.diff(stairs["value"]) <= 0).all()
    # At noon the afternoon's 10 MWh are sold. One that lacks costs 120, and one too many earns 40.
    at_noon = feedback.value_curves.loc[[f"{DAY} 11:00Z"]].query("zone == 'corridor'")
    assert at_noon["value"].iloc[0] == approx(120, abs=0.02) and at_noon["value"].min() > 40 - 0.02
    for file, table in feedback.by_file().items():
        assert pd.read_csv(tmp_path / file).shape == table.reset_index().shape
    assert json.loads((tmp_path / "bid.json").read_text())["format"] == 2

    assert (
        bid(
            windy(controller={"kind": "naive", "feedback": False}), DAY, out=tmp_path, overwrite=True
        ).feedback
        is None
    )
    assert not list(tmp_path.glob("feedback*"))


def test_a_redispatch_after_the_results_renews_the_feedback():
    """Tomorrow's prices come out at 30 and 60, where 20 and 80 were expected."""
    values = [*np.tile(prices(1, 20, (12, 24, 80)), 4), *prices(1, 30, (12, 24, 60))]
    scenario = windy().with_values({"series.price": hourly(values)})
    first = bid(scenario, DAY)
    renewed = bid(scenario, DAY, redispatch=True, at="2024-01-04T14:00", previous=first)
    assert first.feedback.meter["market"].iloc[[0, -1]].tolist() == [20, 80]
    assert renewed.feedback.meter["market"].tolist() == approx(values[-24:])
    assert renewed.plan["net_mwh"].tolist() == approx(first.bid["bid_mwh"].tolist())
    with pytest.raises(vppsim.InputError, match="results are out at"):
        bid(scenario, DAY, redispatch=True, at="2024-01-04T12:00", previous=first)


def test_stairs_under_the_floor_are_marked_as_priorities():
    reserve = {
        "price": "held",
        "gate_closure": "09:00",
        "direction": "up",
        "block_hours": 24,
        "energy_hours": 1,
    }
    series = {"wind": np.full(96, 3), "held": np.full(96, 50)}
    assets = {"wind": wind(), "store": store()}
    scenario = simple(4, series, assets=assets, reserves={"up": reserve | {"assets": ["store"]}})
    won = sold(2).set_axis(["up.awarded_mw"], axis=1).assign(**{"up.paid_price": 50})
    feedback = bid(scenario, DAY, awards=won, state={"store.level_mwh": 5}).feedback
    assert feedback.reserve_shares.to_numpy().tolist() == [["up", "store", 1, 1.0]] * 24
    assert feedback.corridors["held_floor"].tolist() == approx([2] * 24)  # 2 MW for an hour
    huge = feedback.value_curves.query("value > 1e6")
    assert set(huge["zone"]) == {"under_floor"} and huge["to_level"].max() == approx(2)


def test_a_chain_plans_again_after_an_outage_as_the_back_test_does(tmp_path):
    data = {name: made_up(3)[name] for name in ("price", "wind")}
    data["up"] = data["wind"] * 0 + 1
    data["up"]["2024-03-24 05:00":"2024-03-24 08:00"] = 0
    assets = {"wind": wind(), "store": store(initial_mwh=5, availability="up")}
    tables = plant(assets=assets, contracts={}, controller={"redispatch_minutes": 0})
    seen = back_test(tables, data, 2)
    assert sum('"replan"' in line for line in seen[-1][0].log.drain()) >= 2  # as it fails, and once repaired
    for made, observation, decision in chain(tables, data, seen, tmp_path, False):
        assert made.trace.state["store"] == approx(observation.state["store"], abs=1e-9)
        assert made.bid["bid_mwh"].to_numpy() == approx(decision.bid_mwh, abs=1e-6)


def test_curves_are_written_as_stairs():
    class Stairs:
        def decide(self, observation):
            return vppsim.Decision(vppsim.BidCurves([[10, 30, 30, 50]] * 24, [[-5, 0, 1, 2, 2]] * 24))

    made = vppsim.bid(simple().with_values({"controller.kind": Stairs()}), DAY)
    assert made.bid.iloc[:4].fillna(-1).to_numpy().tolist() == [[-5, -1], [0, 10], [2, 30], [-5, -1]]


def test_the_command_keeps_a_folder_unless_asked(vppsim_command, tmp_path):
    (tmp_path / "state.toml").write_text("[battery]\nlevel_mwh = 4")
    command = ("bid", "demo", "--day", "2025-02-01", "--set", "controller.kind=naive", "--out", "bid")
    assert vppsim_command(*command, "--state", "state.toml")[0] == 0
    assert "Bid for Sat 1 Feb 2025" in (tmp_path / "bid/report.html").read_text(encoding="utf-8")
    for more, status, level_mwh in (
        ((), 2, 4),
        (("--overwrite", "--previous", "bid"), 2, 4),
        (("--overwrite",), 0, 7),
    ):
        assert vppsim_command(*command, "--state", "battery.level_mwh=7", *more)[0] == status
        assert json.loads((tmp_path / "bid/bid.json").read_text())["state"]["battery.level_mwh"] == level_mwh
