"""The day-ahead market, and the prices at which the plant sells, buys and is balanced."""

from dataclasses import dataclass
from datetime import time
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from sim.arrays import Array
from sim.quantity import Lookup, Quantity, resolve
from sim.settings import Settings

AUCTION_HOURS = 1.0  # from gate closure until the results are out


def _clock_time(value: Any) -> Any:
    if isinstance(value, str):
        value = value.strip().zfill(5)  # "9:30"
    elif not isinstance(value, time):
        raise ValueError('must be a local time such as "12:00"')
    return value


class Imbalance(Settings):
    """Give `long` and `short`, or `spread`."""

    long: Quantity | None = Field(None, description="Price paid for a surplus.")
    short: Quantity | None = Field(None, description="Price charged for a deficit.")
    spread: float | None = Field(
        None,
        ge=0,
        description="A surplus earns price − spread·|price|; a deficit costs price + spread·|price|.",
    )

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        given = (self.long is not None, self.short is not None, self.spread is not None)
        if given not in ((True, True, False), (False, False, True)):
            raise ValueError("give either both long and short, or spread alone")
        return self

    def quantities(self) -> dict[str, Quantity]:
        return {} if self.long is None or self.short is None else {"long": self.long, "short": self.short}


class Purchase(Settings):
    """A pass-through tariff: (price + Σ adders) · (1 + losses) · factor + fee + access."""

    adders: list[Quantity] = Field([], description="Charges per MWh that join the price before losses.")
    losses: Quantity = Field(0.0, description="Grid losses, as a share.")
    factor: float = Field(1.0, gt=0, description="The supplier's multiplier.")
    fee: Quantity = Field(0.0, description="The supplier's fee per MWh.")
    access: Quantity = Field(0.0, description="Network charge per MWh, such as a time-of-use series.")

    def quantities(self) -> dict[str, Quantity]:
        adders = {f"adders.{number}": adder for number, adder in enumerate(self.adders)}
        return adders | {"losses": self.losses, "fee": self.fee, "access": self.access}

    def price(self, price: Array, lookup: Lookup) -> Array:
        losses, fee, access = (
            resolve(term, lookup, len(price)) for term in (self.losses, self.fee, self.access)
        )
        energy = price + sum(resolve(adder, lookup, len(price)) for adder in self.adders)
        return np.asarray(energy * (1 + losses) * self.factor + fee + access)


class Sale(Settings):
    """A taxed sale: price · (1 − tax) − fee."""

    tax: float = Field(0.0, ge=0, lt=1, description="Share of the price that is taxed away.")
    fee: float = Field(0.0, description="Charge per MWh sold.")

    def price(self, price: Array) -> Array:
        return price * (1 - self.tax) - self.fee


@dataclass(frozen=True)
class Prices:
    """Per MWh, for each step."""

    market: Array
    sale: Array
    purchase: Array
    long: Array
    short: Array


class Market(Settings):
    price: str = Field(description="The series of day-ahead prices.")
    gate_closure: Annotated[time, BeforeValidator(_clock_time)] = Field(
        time(12), description="Local time at which bids close, on the day before delivery."
    )
    imbalance: Imbalance = Field(
        default_factory=lambda: Imbalance(spread=0.0),
        description="How imbalance is priced. Left out, it settles at the day-ahead price.",
    )
    purchase: Purchase | None = Field(None, description="What a bought MWh costs, if not the market price.")
    sale: Sale | None = Field(None, description="What a sold MWh earns, if not the market price.")

    @property
    def has_tariffs(self) -> bool:
        return self.purchase is not None or self.sale is not None

    def quantities(self) -> dict[str, Quantity]:
        """What a plan needs a forecast of. Imbalance prices are not among it."""
        tariff = self.purchase.quantities() if self.purchase else {}
        return {"price": self.price} | {f"purchase.{key}": quantity for key, quantity in tariff.items()}

    def prices(self, lookup: Lookup, premiums: tuple[float, float] | None = None) -> Prices:
        """The prices in `lookup`. A plan passes the long and short `premiums` that it expects instead."""
        price = lookup(self.price)
        sale = self.sale.price(price) if self.sale else price
        purchase = self.purchase.price(price, lookup) if self.purchase else price
        if premiums is None and (named := self.imbalance.quantities()):
            long, short = (resolve(quantity, lookup, len(price)) for quantity in named.values())
            return Prices(price, sale, purchase, long, short)
        spread = (self.imbalance.spread or 0.0) * np.abs(price)
        below, above = premiums or (0.0, 0.0)
        return Prices(price, sale, purchase, sale - spread - below, purchase + spread + above)
