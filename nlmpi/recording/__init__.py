"""A run's record: what it counts, its series, its saved states and its summary, and resuming from them."""
