"""The Q-table's indexing: which cell holds the value of which state and action."""
