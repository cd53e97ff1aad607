"""Settlement, the ledger's checks, and the events that a day leaves."""
