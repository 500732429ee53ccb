"""How good a policy is: the exact optimum, the reference policies and the metrics."""
