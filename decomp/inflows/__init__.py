"""Scenario files, historical records, and the inflow models fitted to them."""
