"""One HTML page for runs or a study, from saved results alone."""
