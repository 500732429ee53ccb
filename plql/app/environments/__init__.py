"""The road as environments for Gymnasium and PettingZoo."""
