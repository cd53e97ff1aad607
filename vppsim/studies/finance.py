"""What an investment is worth: it is paid at once, and each year's cash comes at that year's end."""

from typing import TypedDict

import numpy as np
from numpy.polynomial.polynomial import polyroots, polyval

from scenarios.sizing import MAX_LIFETIME_YEARS, Sizing
from sim.basics.arrays import Array


class Appraisal(TypedDict):
    """A figure is None where it does not exist, or the scenario lacks the terms for it."""

    rate_of_return: float | None
    npv: float | None
    irr: float | None
    payback_years: float | None


def appraise(investment: float, added_profit: float, fixed_cost: float, terms: Sizing) -> Appraisal:
    """`added_profit` is the first year's, and fades. `fixed_cost` is the same every year."""
    years = np.arange(terms.lifetime_years or MAX_LIFETIME_YEARS)
    cash = np.append(-investment, added_profit * (1 - terms.fade_per_year) ** years - fixed_cost)
    rate = terms.discount_rate
    return Appraisal(
        rate_of_return=float(cash[1] / investment) if investment else None,
        npv=None if rate is None else round(float(polyval(1 / (1 + rate), cash)), 6),
        irr=_irr(cash) if investment and terms.lifetime_years else None,
        payback_years=_payback_years(cash) if investment else None,
    )


def _irr(cash: Array) -> float | None:
    """The NPV is a polynomial in 1 ÷ (1 + rate). Late losses give two roots; the higher rate counts."""
    roots = polyroots(np.where(np.abs(cash) > 1e-12 * np.abs(cash).max(), cash, 0))
    factors = roots.real[(roots.imag == 0) & (roots.real > 0)]
    return float(1 / factors.min() - 1) if factors.size else None


def _payback_years(cash: Array) -> float | None:
    """Undiscounted, as if a year's cash came in evenly."""
    owed = -cash.cumsum()
    if not (repaid := owed <= 1e-12 * owed[0]).any():
        return None
    year = int(repaid.argmax())
    return float(year - 1 + owed[year - 1] / cash[year])
