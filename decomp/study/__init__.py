"""Studies: many independent jobs on one case."""
