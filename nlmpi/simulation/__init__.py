"""A run: its plan, each rank's tile, the time loop, and the observers of that loop."""
