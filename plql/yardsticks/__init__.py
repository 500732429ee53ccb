"""The best that can be done, computed exactly, and the layout of the tables that say how."""
