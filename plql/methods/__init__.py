"""The ways of choosing a beam: what is learned, what acts on it, and the exact best."""

from plql.methods.drive_arrays import Drive  # pickled drives of earlier releases look for it here
