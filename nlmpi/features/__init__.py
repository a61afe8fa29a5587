"""What only some cases have. Each feature is one file, with its own state, and a stage hook or an activity."""
