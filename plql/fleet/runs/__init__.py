"""A training run, from its settings to its folder, its summary and its audit."""
