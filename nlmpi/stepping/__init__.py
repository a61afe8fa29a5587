"""Steps in time on one tile: stages, their hooks, and the fixed, automatic and local steppers."""
