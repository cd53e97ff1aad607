"""The prices at which the plant sells, buys and is balanced."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from sim.basics.arrays import Array
from sim.basics.quantity import Lookup, Quantity, resolve
from sim.basics.settings import Settings


class Imbalance(Settings):
    """Give `long` and `short`, or `spread`."""

    long: Quantity | None = Field(None, description="Price paid for a surplus.")
    short: Quantity | None = Field(None, description="Price charged for a deficit.")
    spread: float | None = Field(
        None,
        ge=0,
        description="A surplus earns price − spread·|price|; a deficit costs price + spread·|price|.",
    )
    slope: float = Field(
        0.0, ge=0, description="By how much each MWh of a step's imbalance moves its price against the plant."
    )

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        given = (self.long is not None, self.short is not None, self.spread is not None)
        if given not in ((True, True, False), (False, False, True)) and (any(given) or not self.slope):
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
    peak_charge: float = Field(0.0, ge=0, description="Charge per MW of each month's highest metered import.")

    def quantities(self) -> dict[str, Quantity]:
        adders = {f"adders.{number}": adder for number, adder in enumerate(self.adders)}
        return adders | {"losses": self.losses, "fee": self.fee, "access": self.access}

    def price(self, price: Array, lookup: Lookup) -> Array:
        losses, fee, access = (
            resolve(term, lookup, price.shape[-1]) for term in (self.losses, self.fee, self.access)
        )
        energy = price + sum(resolve(adder, lookup, price.shape[-1]) for adder in self.adders)
        return np.asarray(energy * (1 + losses) * self.factor + fee + access)


class Sale(Settings):
    """A taxed sale: price · (1 − tax) − fee."""

    tax: float = Field(0.0, ge=0, lt=1, description="Share of the price that is taxed away.")
    fee: float = Field(0.0, description="Charge per MWh sold.")

    def price(self, price: Array) -> Array:
        return price * (1 - self.tax) - self.fee


@dataclass(frozen=True)
class Prices:
    """Per MWh, for each step. `sale` and `purchase` hold the charges; the others are for energy alone."""

    market: Array
    sale: Array
    purchase: Array
    long: Array
    short: Array
    slope: float = 0.0

    @property
    def import_charge(self) -> Array:
        return self.purchase - self.market

    @property
    def export_charge(self) -> Array:
        return self.market - self.sale

    def charges(self, exported_mwh: Array) -> Array:
        """The network charges, fees and taxes on a net flow."""
        return exported_mwh * np.where(exported_mwh > 0, self.export_charge, -self.import_charge)

    def imbalance_cash(self, surplus_mwh: Array) -> Array:
        return surplus_mwh * (np.where(surplus_mwh > 0, self.long, self.short) - self.slope * surplus_mwh)
