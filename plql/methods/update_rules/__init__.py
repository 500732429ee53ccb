"""The agents: each is a model's arrays, and the rule by which a report updates them.

q_learning.py has the paper's rule. An agent sees the coverage, never the probabilities.
"""
