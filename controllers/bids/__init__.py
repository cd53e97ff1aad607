"""The ways of bidding that a policy is composed of."""
