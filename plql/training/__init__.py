"""A training run, from its settings to its summary, and its audit."""
