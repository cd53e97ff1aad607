"""The public calls that bid for a day, solve one plan and back-test a forecast."""

from vppsim.api.drawing import Drawable, with_report
from vppsim.jobs import backtesting, bidding, planning


class Submission(bidding.Submission, Drawable):
    __doc__ = bidding.Submission.__doc__


class Planned(planning.Planned, Drawable):
    __doc__ = planning.Planned.__doc__


class Backtest(backtesting.Backtest, Drawable):
    __doc__ = backtesting.Backtest.__doc__


bid = with_report(bidding.bid, Submission)
plan = with_report(planning.plan, Planned)
backtest = with_report(backtesting.backtest, Backtest)
