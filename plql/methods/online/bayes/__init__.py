"""`bayes`, our own on-line method. bayes_method.py says how its parts fit together."""
