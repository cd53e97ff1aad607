"""The contract kinds, and the peak charge."""

from sim.contracts.as_produced import AsProduced
from sim.contracts.banded import Banded
from sim.contracts.base import Contract
from sim.contracts.bilateral import Bilateral
from sim.contracts.load_share import LoadShare
from sim.contracts.peak_charge import PeakCharge

CONTRACT_KINDS: dict[str, type[Contract]] = {
    "bilateral": Bilateral,
    "load_share": LoadShare,
    "as_produced": AsProduced,
}

__all__ = ["CONTRACT_KINDS", "AsProduced", "Banded", "Bilateral", "Contract", "LoadShare", "PeakCharge"]
