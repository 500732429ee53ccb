"""The best that can be done, computed exactly."""
