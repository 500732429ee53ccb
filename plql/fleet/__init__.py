"""The paper's system: vehicles that drive at once, and the eNodeB that learns from them all."""
