"""Stagewise-independent stochastic dual dynamic programming: the reference for the rules."""
