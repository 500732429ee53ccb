"""Drives of measured samples, from a log or live. loop.py has their rules."""
