"""What a table's columns mean, and its cells as times, names and measurements."""
