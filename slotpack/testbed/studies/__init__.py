"""Many runs on the ideal air: sweeps, comparisons and the paper's experiments."""
