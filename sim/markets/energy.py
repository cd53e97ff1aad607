"""What the markets for energy share: products and lots."""

from datetime import date
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from sim.basics.arrays import Array, Columns, Mask
from sim.markets.base import Bid, Market, PositionLimits, by_product, continuing
from sim.markets.energy_bids import cleared_mwh
from sim.time.window import Span


def _divides_a_day(minutes: int) -> int:
    if minutes <= 0 or 1440 % minutes or (minutes % 60 and 60 % minutes):
        raise ValueError(
            f"{minutes} is no length of a product. Use a part of an hour, or hours that divide a day"
        )
    return minutes


def _iso_day(day: Any) -> str:
    try:
        return date.fromisoformat(str(day)).isoformat()
    except ValueError:
        raise ValueError(f"'{day}' is not a date. Write it like 2025-10-01") from None


Minutes = Annotated[int, AfterValidator(_divides_a_day)]


class EnergyMarket(Market):
    product_minutes: Minutes | None = Field(
        None, description="One quantity holds across each product. By default a product is a step."
    )
    product_changes: dict[Annotated[str, BeforeValidator(_iso_day)], Minutes] = Field(
        {}, description="Other product lengths from given delivery days on, such as `{ 2025-10-01 = 15 }`."
    )
    lot_mw: float | None = Field(None, gt=0, description="Bids are multiples of this.")

    product_key: ClassVar[str] = "product_minutes"
    trades_energy: ClassVar[bool] = True

    def product_lengths(self) -> list[int]:
        return [*filter(None, [self.product_minutes]), *self.product_changes.values()]

    def has_products(self, step_hours: float) -> bool:
        return any(minutes > round(60 * step_hours) for minutes in self.product_lengths())

    def is_coarse(self, step_hours: float) -> bool:
        """Whether its products or lots cannot follow every plan."""
        return self.has_products(step_hours) or self.lot_mw is not None

    def continues(self, span: Span) -> Mask:
        calendar = span.calendar
        if not self.has_products(calendar.step_hours):
            return np.zeros(span.steps, bool)
        minutes = np.full(span.steps, self.product_minutes or calendar.step_minutes)
        for since, length in sorted(self.product_changes.items()):
            day = calendar.first_day + (date.fromisoformat(since) - calendar.start).days
            minutes[calendar.step_days[span.start : span.stop] >= day] = length
        return continuing(span, minutes)

    def conformed(self, mwh: Array, span: Span, low_mwh: Array, high_mwh: Array) -> Array:
        """Level across each product, in whole lots, and within a range. Where no quantity is all that, 0."""
        if not self.is_coarse(hours := span.calendar.step_hours):
            return np.asarray(mwh.clip(low_mwh, high_mwh))
        continues = self.continues(span)
        low_mwh, high_mwh = (
            by_product(low_mwh, continues, np.maximum),
            by_product(high_mwh, continues, np.minimum),
        )
        mwh = by_product(mwh, continues)
        if self.lot_mw:
            lot_mwh = self.lot_mw * hours
            low_mwh, high_mwh = (
                np.ceil(low_mwh / lot_mwh - 1e-6) * lot_mwh,
                np.floor(high_mwh / lot_mwh + 1e-6) * lot_mwh,
            )
            mwh = (mwh / lot_mwh).round() * lot_mwh
        return np.where(low_mwh <= high_mwh + 1e-9, mwh.clip(low_mwh, high_mwh), 0.0)

    def room_mwh(self, standing: PositionLimits) -> tuple[Array, Array]:
        """The least and most that one more trade may sell."""
        hours = standing.span.calendar.step_hours
        return (
            standing.low_mw * hours - standing.position_mwh,
            standing.high_mw * hours - standing.position_mwh,
        )

    def allowed(self, bid: Bid, standing: PositionLimits) -> Bid:
        """What a conditional bid comes to is not known yet, so it conforms when it clears."""
        low_mwh, high_mwh = self.room_mwh(standing)
        if not bid.is_conditional:
            return Bid(
                bid.prices, self.conformed(bid.quantities[:, 0], standing.span, low_mwh, high_mwh)[:, None]
            )
        quantities = (
            bid.quantities if bid.groups else bid.quantities.clip(low_mwh[:, None], high_mwh[:, None])
        )
        return Bid(bid.prices, quantities, bid.groups, (low_mwh, high_mwh))

    def clear(self, bid: Bid, span: Span, price: Array | None) -> Columns:
        if price is None:
            return {"position_mwh": np.zeros(span.steps) if bid.is_conditional else bid.quantities[:, 0]}
        price = by_product(price, self.continues(span))
        position_mwh = cleared_mwh(bid, np.nan_to_num(price))
        if bid.range_mwh:
            position_mwh = self.conformed(position_mwh, span, *bid.range_mwh)
        return {"position_mwh": np.where(np.isnan(price), 0.0, position_mwh)}
