"""The ways of bidding day-ahead that an optimizing policy is composed of: a draft, and its refinements."""
