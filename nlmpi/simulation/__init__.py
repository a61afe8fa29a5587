"""A whole run: its parts put together, the one time loop, and what surrounds that loop."""
