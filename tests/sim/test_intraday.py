import numpy as np
import pytest
from pytest import approx

import vppsim
from tests.plants import Scripted, prices, small, store, wind

AUCTION = {"price": "later", "gate_closure": "15:00"}
LIVE = {"price": "later", "lead_minutes": 60}


class Trading(Scripted):
    def __init__(self, trade, bid=0.0, **plan):
        super().__init__(bid, **plan)
        self.trade, self.seen = trade, []

    def bid_at_gate(self, observation):
        self.seen.append(observation)
        return vppsim.Decision(self.trade)


def plant(market, later, price=None, assets=None, series=None, **tables):
    price = prices(len(later) // 24, 50) if price is None else price
    assets = assets or {"store": store(wear_cost=1)}
    return small(price, {"later": later} | (series or {}), intraday={"id": market}, assets=assets, **tables)


@pytest.mark.parametrize("market", [AUCTION, LIVE])
def test_a_trade_replaces_imbalance_and_pays_its_fee(market):
    scenario = plant(market | {"fee": 2}, prices(1, 60), assets={"wind": wind(available_mw=3)})
    run = vppsim.run(scenario, controller=Trading(-2, bid=5))
    assert run.profit == approx(24 * (5 * 50 - 2 * 62))
    assert run.summary["markets"]["id"]["added"] == approx(-24 * 2 * 12)


def test_the_sum_of_the_positions_stays_within_the_plant_s_range():
    ledger = vppsim.run(plant(AUCTION, prices(1, 60)), controller=Trading([9, -99] * 12, bid=4)).ledger
    assert ledger["id.position_mwh"].iloc[:2].tolist() == [1, -9]


@pytest.mark.parametrize("market", [AUCTION, LIVE])
def test_where_there_is_no_result_nothing_trades_and_the_plan_goes_back(market):
    day = prices(1, 50, (2, 4, 10), (18, 20, 90))
    run = vppsim.run(
        plant(
            market | {"fee": 1}, np.concatenate([day, np.full(24, np.nan)]), price=np.tile(prices(1, 50), 2)
        )
    )
    assert run.daily["profit"].tolist() == approx([10 * (90 - 10 - 2 - 1), 0])
    assert run.ledger["imbalance_mwh"].abs().max() < 1e-6


def test_an_auction_on_the_day_covers_its_part_and_sees_the_morning():
    market = AUCTION | {
        "gate_closure": "10:00",
        "on_the_day": True,
        "covers_from": "12:00",
        "covers_until": "20:00",
    }
    controller = Trading(1)
    ledger = vppsim.run(
        plant(market, prices(1, 60), series={"wind": prices(1, 1)}), controller=controller
    ).ledger
    assert ledger["id.position_mwh"].tolist() == [0] * 12 + [1] * 8 + [0] * 4
    (seen,) = controller.seen
    assert (len(seen.history("wind").dropna()), len(seen.history("later").dropna())) == (10, 0)


def test_results_are_out_by_the_next_gate_but_not_at_a_shared_one():
    markets = {
        "a": AUCTION | {"gate_closure": "12:30"},
        "b": AUCTION | {"gate_closure": "12:30", "price": "other"},
    }
    scenario = small(
        prices(1, 50),
        {"later": prices(1, 1), "other": prices(1, 2)},
        intraday=markets,
        assets={"store": store()},
    )
    vppsim.run(scenario, controller=(controller := Trading(1, bid=2)))
    assert [one.history("price").count() for one in controller.seen] == [24, 24]
    assert [one.history("later").count() for one in controller.seen] == [0, 0]
    assert [one.position_mwh[0] for one in controller.seen] == [2, 3]  # its own open bid counts


def test_products_and_lots_hold_and_their_length_can_change():
    market = {"price": "price", "product_minutes": 60, "product_changes": {"2024-01-02": 30}, "lot_mw": 0.5}
    scenario = small(prices(2, 50), step_minutes=15, assets={"store": store()}, market=market)
    run = vppsim.run(scenario, controller=Scripted(np.tile([0.1, 0.2, 0.7, 0.7], 24)))
    position_mw = 4 * run.ledger["position_mwh"].to_numpy()
    assert (position_mw[:4].tolist(), position_mw[96:100].tolist()) == ([1.5] * 4, [0.5, 0.5, 3, 3])


@pytest.mark.parametrize("job", [vppsim.run, vppsim.optimum])
def test_a_plan_trades_whole_lots(job):
    market = {"price": "price", "lot_mw": 4, "imbalance": {"spread": 10}}
    run = job(small(prices(1, 50, (0, 4, 10), (12, 24, 90)), assets={"store": store()}, market=market))
    assert run.profit == approx(8 * 80)


def test_an_hourly_price_that_is_traded_by_the_quarter_hour_gets_a_note():
    def notes(**keys):
        scenario = small(prices(1, 50), step_minutes=15, market={"price": "price"} | keys)
        return " ".join(vppsim.run(scenario, controller="passive").summary["notes"])

    assert "Set market.product_minutes = 60" in notes()
    assert "product_minutes" not in notes(product_minutes=60)


def test_a_forecast_update_is_traded_rather_than_left_to_imbalance():
    actual = np.tile(prices(1, 5), 20) + np.repeat(np.random.default_rng(0).uniform(-3, 3, 20), 24)
    scenario = plant(
        AUCTION, prices(20, 50), assets={"wind": wind()}, series={"wind": actual}, history_days=18
    )
    published = {"data": scenario.to_dict()["series"]["wind"], "known": {"day_before": "14:00"}}
    values = {"series.published": published, "forecast.wind": {"method": "supplied", "series": "published"}}
    for kind in ("passive", "deterministic"):
        run = vppsim.run(scenario.with_values(values), controller=kind)
        assert (run.ledger["wind.forecast"] - run.ledger["wind.actual"]).abs().mean() > 0.1
        assert run.ledger["imbalance_mwh"].abs().max() < 1e-3


def test_noise_around_the_day_ahead_price_is_not_traded_on():
    price = np.tile(prices(1, 50, (2, 4, 10), (18, 20, 90)), 64)
    later = price + np.random.default_rng(0).normal(0, 10, len(price))
    scenario = plant(
        LIVE | {"fee": 1}, later, price, {"store": store(wear_cost=5)}, history_days=60, solver={}
    )
    run = vppsim.run(scenario, controller="deterministic")
    assert run.ledger["id.position_mwh"].abs().sum() < 0.1 * run.ledger["position_mwh"].abs().sum()


def test_the_optimum_says_what_trading_between_markets_brings():
    run = vppsim.optimum(plant(AUCTION | {"fee": 1}, prices(1, 60), assets={"store": store(capacity_mwh=0)}))
    assert (run.profit, run.summary["out_of_reach"]["between_markets"]) == approx((24 * 5 * 9, 24 * 5 * 9))


@pytest.mark.parametrize(
    ("market", "message"),
    [
        (AUCTION | {"gate_closure": "11:00"}, "not after the day-ahead gate"),
        (AUCTION | {"on_the_day": True, "covers_from": "12:00"}, "not before the first step"),
        (LIVE | {"lead_minutes": 700}, "before the day-ahead results are out"),
        (LIVE | AUCTION, "give gate_closure for an auction, or lead_minutes"),
        (LIVE | {"product_minutes": 15}, "no whole number of 60-minute steps"),
    ],
)
def test_impossible_gates_are_refused(market, message):
    with pytest.raises(vppsim.InputError, match=message):
        plant(market, prices(1, 60))
