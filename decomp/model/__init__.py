"""The general core: stages as matrices, the Pyomo compiler and scenario sets."""
