"""The live eNodeB: its actor, and the process that keeps it up."""
