"""Scoring a method while it learns: one drive at a time, beside references that learn alike."""
