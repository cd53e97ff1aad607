"""Policies, the day-ahead model that they share, and the solver interface."""
