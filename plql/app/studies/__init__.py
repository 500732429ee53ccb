"""Sweeps over settings, their figures and report, and the paper's own studies."""
