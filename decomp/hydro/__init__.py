"""Hydrothermal dispatch: the case file and its stage model."""
