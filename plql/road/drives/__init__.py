"""Drives of measured samples, from a log or live. loop.py has their rules."""

from plql.road.drives.recording import Drives  # pickled maps of earlier releases look for it here
