"""The markets, one module each."""

from sim.markets.base import Bid, Gate, Market
from sim.markets.day_ahead import DayAhead
from sim.markets.energy_bids import BidCurves, Profiles

__all__ = ["Bid", "BidCurves", "DayAhead", "Gate", "Market", "Profiles"]
