"""How good a policy is: scenarios, reference policies, metrics and figures."""
