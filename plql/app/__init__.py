"""What users call: the Python functions, the commands, studies and environments."""
