"""What is learned from transitions. An agent sees the coverage, never the probabilities."""
