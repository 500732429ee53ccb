"""Outside vehicles under a live eNodeB, and their connection to it."""
