"""Imbalance with a slope, and bids that are offset from the plan only for a reason."""

import numpy as np
import pytest
from pytest import approx

import vppsim
from controllers.bids.hedge import Exposure
from tests.plants import Scripted, prices, small, store, wind


def market(**imbalance):
    return {"price": "price", "imbalance": imbalance}


@pytest.mark.parametrize("step_minutes", [60, 30])
@pytest.mark.parametrize("bid_mw", [2, 9])
def test_a_slope_is_settled_as_in_heftcom(step_minutes, bid_mw):
    hours = step_minutes / 60
    scenario = small(
        prices(1, 50),
        {"wind": [6] * 24, "single": [70] * 24},
        step_minutes=step_minutes,
        assets={"wind": wind()},
        market=market(long="single", short="single", slope=0.07),
    )
    ledger = vppsim.run(scenario, controller=Scripted(bid_mw * hours)).ledger
    bid, output = bid_mw * hours, 6 * hours
    assert ledger["profit"].to_numpy() == approx(bid * 50 + (output - bid) * (70 - 0.07 * (output - bid)))


def test_a_plan_spreads_an_imbalance_that_has_a_slope():
    """A daily product cannot follow 8 MW for 4 hours, and a store that cannot pay for itself evens it out."""
    tables = {"wind": prices(1, 0, (0, 4, 8))}

    def worst_mwh(slope):
        plant = {"wind": wind(), "store": store(capacity_mwh=40, charge_mw=8, wear_cost=10)}
        terms = market(spread=0.01, slope=slope) | {"product_minutes": 1440}
        scenario = small(prices(1, 50), tables, assets=plant, market=terms, controller={"spill": False})
        return vppsim.optimum(scenario).ledger["imbalance_mwh"].abs().max()

    assert worst_mwh(0) == approx(8)
    assert worst_mwh(5) < 2  # 2 × 5 × MWh meets the wear at about 1 MWh


def test_the_offset_under_a_slope_is_the_foot_of_the_parabola():
    nothing, edge = np.zeros(1), np.full(1, 4.0)  # imbalance is expected 4 above the price
    exposure = Exposure(nothing, nothing, nothing, nothing, -edge, edge, slope_per_mw=0.5)
    assert exposure.best_offset_mw(np.array([[-1.0], [0], [7]]), np.full(3, 1 / 3)) == approx(
        2 - 4 / (2 * 0.5)
    )


HISTORY_DAYS = 68


def even_errors_mw():
    """Errors from −3 to 3 MW that are spread evenly within each day, and over the days of each hour."""
    day, hour = np.divmod(np.arange(24 * 70), 24)
    golden_ratio = (1 + 5**0.5) / 2  # its multiples fill the unit interval more evenly than any other's
    return 6 * ((day * golden_ratio + hour * 5 / 24) % 1) - 3


def random_errors_mw():
    return np.random.default_rng(0).uniform(-3, 3, 24 * 70)


def farm(long, short, errors_mw):
    """The scenario of a `stochastic` wind farm whose published forecast is 5 MW, at a price of 50."""
    hours = len(errors_mw)
    series = {
        "wind": 5 + errors_mw,
        "long": np.resize(long, hours),
        "short": np.resize(short, hours),
    }
    scenario = small(
        prices(70, 50),
        series | {"told": prices(70, 5)},
        history_days=HISTORY_DAYS,
        assets={"wind": wind()},
        market=market(long="long", short="short"),
        forecast={"wind": {"method": "supplied", "series": "told", "correct": False}},
        controller={"kind": "stochastic"},
    )
    return scenario.with_values({"series.told": {"kind": "profile", "values": [5]}})


def bids_mw(scenario):
    return vppsim.run(scenario).ledger["position_mwh"].to_numpy()


@pytest.mark.parametrize(("long", "short", "level"), [(45, 70, 0.2), (43, 63, 0.35), (30, 55, 0.8)])
def test_stochastic_bids_the_newsvendor_s_quantile_in_every_hour(long, short, level):
    """The best bid is the quantile at (price − long) ÷ (short − long), here of a uniform distribution.

    Errors that were learnt from n days are widened by 1 + 0.5 ÷ √n, since a new day strays further than those
    that were fitted. The history is an even sample, because 68 random days would place one hour's quantile
    only to a standard error of 0.2 MW. What is left is that an hour has one scenario value for each past day,
    so they lie 6 ÷ n MW apart. The learnt quantile and the scenario that is bid may each miss by one gap.
    """
    widening = 1 + 0.5 / HISTORY_DAYS**0.5
    best_mw = 5 + widening * (-3 + 6 * level)
    gap_mw = widening * 6 / HISTORY_DAYS
    assert bids_mw(farm(long, short, even_errors_mw())) == approx(np.full(48, best_mw), abs=2 * gap_mw)


def test_no_bid_earns_more_over_the_scenarios_than_that_of_stochastic():
    """On a random history, each hour's bid against a search that tries every scenario's output as the bid."""
    scenario = farm(45, 70, random_errors_mw())
    ensembles = []

    class Recorder:
        def decide(self, observation):
            ensembles.append(observation.scenarios(["wind"], 100))
            return vppsim.Decision(0.0)

    def expected_cash(bid_mw, outputs_mw, probabilities):
        surplus_mw = outputs_mw - bid_mw
        return probabilities @ (50 * bid_mw + np.where(surplus_mw > 0, 45, 70) * surplus_mw)

    vppsim.run(scenario, controller=Recorder())
    for ensemble, day_mw in zip(ensembles, bids_mw(scenario).reshape(2, 24), strict=True):
        for outputs_mw, bid_mw in zip(ensemble.values["wind"].T, day_mw, strict=True):
            most = max(expected_cash(mw, outputs_mw, ensemble.probabilities) for mw in outputs_mw)
            assert expected_cash(bid_mw, outputs_mw, ensemble.probabilities) == approx(most, abs=1e-6)


def test_a_difference_within_noise_moves_no_bid():
    """By the day, a deficit costs 19.5 more or only 1 more: a little over the surplus's 10 on average."""
    assert bids_mw(farm(40, np.repeat([69.5, 51], 24), random_errors_mw())) == approx(5)
