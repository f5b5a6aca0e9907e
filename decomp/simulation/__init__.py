"""Policies, their simulation on scenarios, and the metrics of the outcome."""
