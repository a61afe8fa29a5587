"""What all parts of a run share: its state, its clock, its warnings, and the schedules on which they act."""
