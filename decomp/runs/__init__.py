"""A run's folder: its results, its policy and its checkpoint."""
