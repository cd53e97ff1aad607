import pytest
from pytest import approx

from scenarios.sizing import Sizing
from vppsim.studies.finance import appraise


def worth(investment, profit, fixed=0.0, **terms):
    technologies = {"any": {"capacity": 1, "unit_cost": 1, "scale": ["key"]}}
    return appraise(investment, profit, fixed, Sizing(technologies=technologies, **terms))


def test_two_even_years():
    # 121 ÷ 1.1 + 121 ÷ 1.21 = 210.
    found = worth(210, 121, lifetime_years=2, discount_rate=0.21)
    assert found["npv"] == approx(100 + 100 / 1.21 - 210)
    assert (found["irr"], found["payback_years"]) == approx((0.1, 1 + 89 / 121))


def test_profit_fades_from_the_second_year_and_fixed_costs_do_not():
    # Cash is 900, 400 and 150, which at 25% is worth 720 + 256 + 76.8, and at 100% 450 + 100 + 18.75.
    terms = {"lifetime_years": 3, "discount_rate": 0.25, "fade_per_year": 0.5}
    found = worth(1000, 1000, 100, **terms)
    assert (found["npv"], found["payback_years"], found["rate_of_return"]) == approx((52.8, 1.25, 0.9))
    assert worth(568.75, 1000, 100, **terms)["irr"] == approx(1.0)


@pytest.mark.parametrize(("years", "rate"), [(20, 0.08), (100, 0.03), (100, 2.5), (30, -0.04)])
@pytest.mark.parametrize("fade", [0, 0.02, 0.6])
def test_irr_undoes_the_formula_for_a_shrinking_annuity(years, rate, fade):
    price = 1e6 * (1 - ((1 - fade) / (1 + rate)) ** years) / (rate + fade)
    found = worth(price, 1e6, lifetime_years=years, discount_rate=min(rate, 0.5), fade_per_year=fade)
    assert found["irr"] == approx(rate, rel=1e-5)
    assert rate > 0.5 or found["npv"] == approx(0, abs=0.01)


def test_of_two_rates_the_higher_counts():
    # −100, 230 and −132 are worth nothing at 10% and at 20%.
    assert worth(100, 724, 494, lifetime_years=2, fade_per_year=0.5)["irr"] == approx(0.2)


def test_what_never_pays_back():
    short = worth(100, 50, lifetime_years=1)
    assert short["irr"] == approx(-0.5) and short["payback_years"] is None
    for fixed in (10, 30):
        loss = worth(100, 10, fixed, lifetime_years=5, discount_rate=0)
        assert (loss["npv"], loss["irr"], loss["payback_years"]) == (-50 - 5 * fixed, None, None)


def test_paying_back_on_the_last_day_counts():
    assert worth(1, 0.1, lifetime_years=10)["payback_years"] == approx(10)


def test_without_terms_there_is_only_a_return_and_a_payback():
    assert worth(100, 8) == {"rate_of_return": 0.08, "npv": None, "irr": None, "payback_years": 12.5}
