"""Decision rules: their bases, their penalties and the fitted rule."""
