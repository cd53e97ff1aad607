"""The markets, one module each."""

from sim.markets.base import Bid, Gate, Market
from sim.markets.day_ahead import BidCurves, DayAhead

__all__ = ["Bid", "BidCurves", "DayAhead", "Gate", "Market"]
