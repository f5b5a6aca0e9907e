"""Solvers for many linear programs at once, and the wrapper around HiGHS."""
