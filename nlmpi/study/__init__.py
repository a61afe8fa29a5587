"""Many runs of one case: sweeps over a grid of values, and searches for the best."""
