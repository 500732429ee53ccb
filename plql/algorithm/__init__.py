"""The paper's Algorithm 1: vehicles, the eNodeB, and the table between them. No Ray here."""
