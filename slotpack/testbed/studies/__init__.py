"""Many runs, on the ideal air or on radios: sweeps, comparisons, capacity and the paper's experiments.

A study turns a `grid` into cases, and `batch` runs them on this computer or on a cluster.
"""
