"""The files of a run, written so that a kill at any moment leaves each one whole, and read back."""
