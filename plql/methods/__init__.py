"""The ways of choosing a beam: what is learned, what acts on it, and the exact best."""
