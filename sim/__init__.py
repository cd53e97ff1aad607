"""The world: clock, calendar, assets, contracts, market, settlement and ledger."""

from pkgutil import extend_path

# A user's own plain folder of this name stays importable.
__path__ = extend_path(__path__, __name__)
