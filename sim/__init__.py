"""The world: clock, calendar, assets, contracts, market, settlement and ledger."""
