"""LINAX 4000M chart recorders."""
