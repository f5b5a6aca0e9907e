"""Multistage stochastic linear programs by regularised decision rules and by SDDP."""
