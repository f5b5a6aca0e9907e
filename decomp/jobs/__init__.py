"""Whole jobs: train, choose on validation, and test."""
