"""The contract kinds."""

from sim.contracts.base import Contract
from sim.contracts.bilateral import Bilateral
from sim.contracts.load_share import LoadShare

CONTRACT_KINDS: dict[str, type[Contract]] = {"bilateral": Bilateral, "load_share": LoadShare}

__all__ = ["CONTRACT_KINDS", "Bilateral", "Contract", "LoadShare"]
