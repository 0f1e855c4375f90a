"""Scenarios, signals and Monte Carlo statistics."""
