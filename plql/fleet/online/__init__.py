"""The fleet that learns a road on-line: each vehicle takes a drive, and reports when it ends."""
