"""What an investment is worth: it is paid at once, and each year's cash comes at that year's end."""

from typing import TypedDict

import numpy as np
from numpy.polynomial.polynomial import polyroots, polyval

from scenarios.sizing import MAX_LIFETIME_YEARS, Sizing
from sim.basics.arrays import Array

_ROUNDING = 1e-12  # as a share of the amounts that are summed


class Appraisal(TypedDict):
    """The figures of an investment. One is None where it does not exist, or the scenario lacks its terms."""

    rate_of_return: float | None
    npv: float | None
    irr: float | None
    payback_years: float | None


def appraise(investment: float, added_profit: float, fixed_cost: float, terms: Sizing) -> Appraisal:
    """Values an investment. `added_profit` is the first year's, and fades; `fixed_cost` is every year's."""
    years = np.arange(terms.lifetime_years or MAX_LIFETIME_YEARS)
    yearly_cash = added_profit * (1 - terms.fade_per_year) ** years - fixed_cost
    cash = np.append(-investment, yearly_cash)
    return Appraisal(
        rate_of_return=float(yearly_cash[0] / investment) if investment else None,
        npv=None if terms.discount_rate is None else _npv(cash, terms.discount_rate),
        irr=_irr(cash) if investment and terms.lifetime_years else None,
        payback_years=_payback_years(cash) if investment else None,
    )


def _npv(cash: Array, discount_rate: float) -> float:
    """The net present value, which is a polynomial in the discount factor 1 ÷ (1 + rate)."""
    return round(float(polyval(1 / (1 + discount_rate), cash)), 6)


def _irr(cash: Array) -> float | None:
    """The internal rate of return, at which the NPV is 0. Late losses give two, and the higher counts."""
    is_significant = np.abs(cash) > _ROUNDING * np.abs(cash).max()
    roots = polyroots(np.where(is_significant, cash, 0))
    discount_factors = roots.real[(roots.imag == 0) & (roots.real > 0)]
    return float(1 / discount_factors.min() - 1) if discount_factors.size else None


def _payback_years(cash: Array) -> float | None:
    """When the undiscounted cash adds up to the investment, as if a year's cash came in evenly."""
    owed = -cash.cumsum()
    is_repaid = owed <= _ROUNDING * owed[0]
    if not is_repaid.any():
        return None
    year = int(is_repaid.argmax())
    return float(year - 1 + owed[year - 1] / cash[year])
