"""A reserve product: capacity sold by the block, held ready, and sometimes called."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from sim.assets import Asset
from sim.basics.arrays import Array, Columns, Mask
from sim.basics.checks import finite
from sim.basics.errors import RunError, suggest
from sim.basics.journal import Journal
from sim.basics.quantity import PRICE, Lookup, Measure, Quantity, resolve
from sim.basics.settings import ClockTime
from sim.markets.base import (
    Bid,
    DeliveryDay,
    Gate,
    Market,
    PositionLimits,
    ReserveObligation,
    build_products,
    by_product,
    continuing,
    product_parameters,
)
from sim.parts.blocks import parameter
from sim.time.known import Daily
from sim.time.window import Shape, Span

MAX_OFFERS = 32
_SHARE_TOLERANCE = 0.25  # an activation share further out of range than this is taken for a wrong scale
_RESTORING_HOURS = 2.0
_SIGNS = {"up": (1,), "down": (-1,), "both": (1, -1)}


@dataclass(frozen=True)
class Offers:
    """Reserve on offer: `quantities_mw` at `prices` per MW and hour, each of which wins or loses alone.

    Each is a number for all blocks, a value for each block, or a row of several offers for each block.
    """

    prices: ArrayLike
    quantities_mw: ArrayLike


class Reserve(Market):
    """cash = h · (held · paid price − (awarded − held) · shortfall_penalty) + called energy · its price."""

    price: str = Field(
        description="The series of clearing prices, or of the dearest accepted bids, per MW and hour. "
        "A block with a gap has no result."
    )
    gate_closure: ClockTime = Field(description="Local time at which offers close, on the day before.")
    block_hours: float = Field(
        1.0, gt=0, le=24, description="An award holds across each block of the local clock."
    )
    direction: Literal["up", "down", "both"] = Field(description="Which way the plant must be able to move.")
    pricing: Literal["clearing", "as_bid"] = Field(
        "clearing",
        description="Whether a winning offer is paid `price` (`clearing`) or what it asked (`as_bid`).",
    )
    power_factor: float = Field(
        1.0, ge=1, le=100, description="Power to hold for each MW, in each direction sold."
    )
    energy_hours: float = Field(0.0, ge=0, le=1000, description="Energy to hold for each MW, likewise.")
    assets: tuple[str, ...] | None = Field(
        None, min_length=1, description="Who provides it; by default all that can."
    )
    max_mw: float | None = Field(None, ge=0, description="Most that is offered in a block.")
    lot_mw: float | None = Field(None, gt=0, description="Offers are multiples of this.")
    activation: Quantity | None = Field(
        None, description="Share of what is held that is called. For `both` it is signed, upward positive."
    )
    activation_price: Quantity | None = Field(
        None, description="Earned per MWh called upward, and paid per MWh called downward; by default 0."
    )
    shortfall_penalty: float = Field(
        0.0, ge=0, description="Cost per MW and hour that is awarded but not held, on top of the lost pay."
    )

    table: ClassVar[str] = "reserves"
    product_key: ClassVar[str] = "block_hours"

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        minutes = 60 * self.block_hours
        if minutes % 1 or 1440 % minutes or (minutes % 60 and 60 % minutes):
            raise ValueError(
                f"block_hours ({self.block_hours:g}) must divide an hour, or be whole and divide a day"
            )
        if isinstance(self.activation, float) and not self.share_range[0] <= self.activation <= 1:
            raise ValueError(f"activation is a share, from {self.share_range[0]:g} to 1")
        if self.activation is None and self.activation_price is not None:
            raise ValueError("activation_price needs activation, the share that is called")
        return self

    @property
    def auction(self) -> Daily:
        return Daily(self.gate_closure)

    def product_lengths(self) -> list[int]:
        return [round(60 * self.block_hours)]

    def refuse_misfit(
        self, key: str, markets: Mapping[str, Market], assets: Mapping[str, Asset], step_minutes: int
    ) -> None:
        able = _able_to_provide(assets)
        for provider in self.assets or ():
            if provider not in assets:
                raise ValueError(f"{key}.assets: there is no asset '{provider}'. {suggest(provider, able)}")
            if provider not in able:
                raise ValueError(f"{key}.assets: '{provider}' cannot provide reserve. Leave it out")
        if not able:
            raise ValueError(
                f"{key}: no asset can provide it. Stores, thermal units, cascades, renewables and "
                "flexible demand can"
            )

    def data_fault(self, lookup: Lookup, span: Span) -> str | None:
        share = resolve(self.activation or 0.0, lookup, span.steps)
        is_outside = np.abs(share - share.clip(*self.share_range)) > _SHARE_TOLERANCE
        if not is_outside.any():
            return None
        first = int(is_outside.argmax())
        return (
            f"activation is {share[first]:g} at {span.calendar.stamp(span.start + first)}, "
            f"but it is a share from {self.share_range[0]:g} to 1. Set the series' scale."
        )

    def without_assets(self, gone: Collection[str], assets: Mapping[str, Asset]) -> dict[str, Any] | None:
        left = [name for name in self.assets or _able_to_provide(assets) if name not in gone]
        if not left:
            return None
        return {"assets": left} if gone and self.assets else {}

    def quantities(self) -> dict[str, Quantity]:
        calls = {"activation": self.activation, "activation_price": self.activation_price}
        return {"price": self.price} | {key: one for key, one in calls.items() if one is not None}

    def measures(self) -> dict[str, Measure]:
        return {
            "price": Measure("price", "money/MW/h"),
            "activation": Measure("volume"),
            "activation_price": PRICE,
        }

    @property
    def share_range(self) -> tuple[float, float]:
        return -float(self.direction == "both"), 1.0

    def input_ranges(self) -> dict[str, tuple[float, float]]:
        return {"activation": self.share_range}

    def obligation(self, assets: Mapping[str, Asset]) -> ReserveObligation:
        providers = self.assets or _able_to_provide(assets)
        return ReserveObligation(
            tuple(dict.fromkeys(providers)),
            _SIGNS[self.direction],
            self.power_factor,
            self.energy_hours,
            self.shortfall_penalty,
        )

    def activation_share(self, lookup: Lookup, steps: int) -> Array:
        share = resolve(self.activation or 0.0, lookup, steps).clip(*self.share_range)
        return np.asarray(share * _SIGNS[self.direction][0])

    def continues(self, span: Span) -> Mask:
        return continuing(span, round(60 * self.block_hours))

    def _has_blocks(self, step_hours: float) -> bool:
        return self.block_hours > step_hours + 1e-9

    def checked(self, bid: Any, span: Span) -> Bid:
        if not isinstance(bid, Offers):
            raise RunError(f"A reserve takes vppsim.Offers, not {type(bid).__name__}.")
        block_of_step = np.cumsum(~self.continues(span)) - 1
        given = finite(bid.prices, "The offers' prices"), finite(bid.quantities_mw, "The offers")
        prices, quantities_mw = (one.reshape(-1, 1) if one.ndim < 2 else one for one in given)
        shape = int(block_of_step[-1]) + 1, max(prices.shape[1], quantities_mw.shape[1])
        try:
            prices, quantities_mw = (np.broadcast_to(one, shape) for one in (prices, quantities_mw))
        except ValueError:
            raise RunError(
                f"The day has {shape[0]} blocks, but the offers' prices have shape {given[0].shape} and "
                f"their quantities {given[1].shape}."
            ) from None
        if (quantities_mw < -1e-9).any() or not 0 < shape[1] <= MAX_OFFERS:
            raise RunError(f"A block takes 1 to {MAX_OFFERS} offers, none of them negative.")
        return Bid(prices[block_of_step], quantities_mw[block_of_step].clip(0))

    def _most_mw(self, standing: PositionLimits) -> Array:
        """No asset holds more than its whole range, which is all that the gate checks."""
        most_mw = (standing.high_mw - standing.low_mw) / self.power_factor / len(_SIGNS[self.direction])
        return np.asarray(most_mw.clip(0, self.max_mw))

    def allowed(self, bid: Bid, standing: PositionLimits) -> Bid:
        """The dearest offers give way first."""
        order = bid.prices.argsort(axis=1, kind="stable")
        most_mw = by_product(self._most_mw(standing), self.continues(standing.span), np.minimum)
        totals_mw = np.minimum(np.take_along_axis(bid.quantities, order, 1).cumsum(axis=1), most_mw[:, None])
        quantities_mw = np.empty_like(totals_mw)
        np.put_along_axis(quantities_mw, order, np.diff(totals_mw, prepend=0), 1)
        if self.lot_mw:
            quantities_mw = np.floor(quantities_mw / self.lot_mw + 1e-6) * self.lot_mw
        return Bid(bid.prices, quantities_mw)

    def clear(self, bid: Bid, span: Span, price: Array | None) -> Columns:
        won_mw, paid = bid.quantities, bid.prices
        if price is not None:
            price = by_product(price, self.continues(span))[:, None]
            won_mw = np.where(bid.prices <= price + 1e-9, won_mw, 0.0)
            paid = paid if self.pricing == "as_bid" else np.nan_to_num(price)
        awarded_mw = won_mw.sum(axis=1)
        return {
            "offered_mw": bid.quantities.sum(axis=1),
            "awarded_mw": awarded_mw,
            "paid_price": (won_mw * paid).sum(axis=1) / np.where(awarded_mw, awarded_mw, 1.0),
        }

    def build(self, block: Any, shape: Shape, before: list[Any]) -> None:
        block.floor, block.ceiling = parameter(shape.steps), parameter(shape.steps)
        block.award = pyo.Var(shape.steps, bounds=lambda b, t: (b.floor[t], b.ceiling[t]))
        block.after = before
        build_products(
            block, list(block.award.values()), shape, self.lot_mw, self._has_blocks(shape.step_hours)
        )

    def build_outcome(self, outcome: Any, block: Any, shape: Shape) -> None:
        """It also adds `held`; and if it is called, the shares called `up` and `down`, and margins."""
        steps = shape.steps
        outcome.worth, outcome.may_lack = parameter(steps), parameter(steps)
        outcome.lacking = pyo.Var(steps, bounds=lambda b, t: (0, b.may_lack[t]))
        outcome.held = [block.award[t] - outcome.lacking[t] for t in steps]
        if shape.may_default:  # elsewhere only a fixed award may lack, which its bound holds
            outcome.some = pyo.Constraint(steps, rule=lambda b, t: b.held[t] >= 0)
        outcome.sold = [0.0] * len(steps)
        if self.activation is not None:
            outcome.up, outcome.down = parameter(steps), parameter(steps)
            outcome.more_hours, outcome.more_power = parameter(steps), parameter(steps)
            outcome.sold = [(outcome.up[t] - outcome.down[t]) * outcome.held[t] for t in steps]
        cash = sum(
            outcome.worth[t] * outcome.held[t] - self.shortfall_penalty * outcome.lacking[t] for t in steps
        )
        outcome.cash = pyo.Expression(expr=shape.step_hours * cash)

    def parameters(self, standing: PositionLimits) -> dict[str, ArrayLike]:
        span, awarded_mw = standing.span, standing.award.get("awarded_mw", 0.0)
        tied = self._has_blocks(span.calendar.step_hours)
        return {
            "floor": np.where(standing.open, 0.0, awarded_mw),
            "ceiling": np.where(standing.open, self._most_mw(standing), awarded_mw),
            **product_parameters(standing, self.continues(span), self.lot_mw, tied),
        }

    def outcome_parameters(self, standing: PositionLimits, lookup: Lookup) -> dict[str, ArrayLike]:
        """Where it is open, the price in `lookup` is what a MW on offer is worth."""
        span, award = standing.span, standing.award
        worth = award.get("paid_price", np.zeros(span.steps))
        if standing.open.any():
            worth = np.where(
                standing.open, np.nan_to_num(by_product(lookup(self.price), self.continues(span))), worth
            )
        values: dict[str, ArrayLike] = {
            "may_lack": np.where(
                standing.open, standing.may_default * self._most_mw(standing), award.get("awarded_mw", 0.0)
            )
        }
        if self.activation is not None:
            share = self.activation_share(lookup, span.steps)
            worth = worth + share * resolve(self.activation_price or 0.0, lookup, span.steps)
            values |= {
                "up": share.clip(0),
                "down": (-share).clip(0),
            }
            # An offer also leaves the power with which later plans can make up for calls.
            values["more_hours"] = standing.caution * np.where(standing.open, 1.5, 1.0)
            values["more_power"] = standing.open * min(standing.caution / _RESTORING_HOURS, 0.5)
        return values | {"worth": worth}

    def settle(self, name: str, award: Mapping[str, Array], day: DeliveryDay) -> tuple[Columns, Columns]:
        steps, hours, held_mw = day.span.steps, day.span.calendar.step_hours, day.held_mw[name]
        offered_mw, awarded_mw, paid_price = (
            award.get(key, np.zeros(steps)) for key in ("offered_mw", "awarded_mw", "paid_price")
        )
        activated_mwh = self.activation_share(day.realized, steps) * held_mw * hours
        columns = {
            "offered_mw": offered_mw,
            "awarded_mw": awarded_mw,
            "held_mw": held_mw,
            "paid_price": paid_price,
            "activated_mwh": activated_mwh,
        }
        cash = {
            "capacity": held_mw * paid_price * hours,
            "energy": activated_mwh * resolve(self.activation_price or 0.0, day.realized, steps),
            "shortfall": (held_mw - awarded_mw) * self.shortfall_penalty * hours,
        }
        return {f"{name}.{key}": one for key, one in columns.items()}, {
            f"{name}.{key}": one for key, one in cash.items()
        }

    def energy_columns(self, name: str) -> tuple[str, ...]:
        return (f"{name}.activated_mwh",)

    def cash_from_ledger(self, name: str, ledger: Columns, span: Span, realized: Lookup) -> Array:
        """The whole award is paid, and what was not held loses its pay and the penalty."""
        awarded_mw = ledger[f"{name}.awarded_mw"]
        paid_price = ledger[f"{name}.paid_price"]
        shortfall_mw = awarded_mw - ledger[f"{name}.held_mw"]
        cash_per_h = awarded_mw * paid_price - shortfall_mw * (paid_price + self.shortfall_penalty)
        energy_price = resolve(self.activation_price or 0.0, realized, span.steps)
        energy_cash = ledger[f"{name}.activated_mwh"] * energy_price
        return np.asarray(cash_per_h * span.calendar.step_hours + energy_cash)

    def totals(self, name: str, ledger: Columns, step_hours: float) -> dict[str, Any]:
        """`added` is its cash, less the worth of the activated energy at the day-ahead price."""
        cash = float(sum(ledger[f"cash.{name}.{line}"].sum() for line in ("capacity", "energy", "shortfall")))
        activated_mwh = ledger[f"{name}.activated_mwh"]
        return {
            "kind": "reserve",
            "cash": cash,
            "added": cash - float(activated_mwh @ ledger["price"]),
            "offered_mw_h": float(ledger[f"{name}.offered_mw"].sum()) * step_hours,
            "awarded_mw_h": float(ledger[f"{name}.awarded_mw"].sum()) * step_hours,
            "held_mw_h": float(ledger[f"{name}.held_mw"].sum()) * step_hours,
            "called_mwh": float(np.abs(activated_mwh).sum()),
        }

    def marginal_bid_gain(self, name: str, ledger: Columns) -> float:
        cash = ledger[f"cash.{name}.capacity"]
        is_paid = cash > 0
        if self.pricing != "as_bid" or not is_paid.any():
            return 0.0
        prices = ledger[f"{name}.paid_price"][is_paid]
        dearest_first = np.argsort(-prices)
        # A single asking price wins every block that paid at least as much.
        won_mw_h = (cash[is_paid] / prices)[dearest_first].cumsum()
        return float(cash.sum() - (prices[dearest_first] * won_mw_h).max())

    def log_bid(self, log: Journal, gate: Gate, span: Span, bid: Bid) -> None:
        firsts = ~self.continues(span)
        prices, quantities_mw = bid.prices[firsts].round(6), bid.quantities[firsts].round(6)
        log.info(
            "offer",
            market=gate.market,
            day=span.calendar.date(gate.day),
            prices=prices,
            offer_mw=quantities_mw,
        )

    def log_day(self, log: Journal, name: str, span: Span, columns: Columns) -> None:
        lacking_mw = columns[f"{name}.awarded_mw"] - columns[f"{name}.held_mw"]
        if steps := int((lacking_mw > 1e-3).sum()):
            day, mwh = (
                span.calendar.date(span.calendar.day_of(span.start)),
                lacking_mw.sum() * span.calendar.step_hours,
            )
            log.warning("reserve_shortfall", day=day, part=name, steps=steps, mwh=float(mwh))


def _able_to_provide(assets: Mapping[str, Asset]) -> list[str]:
    return [name for name, asset in assets.items() if asset.offers_reserve()]
