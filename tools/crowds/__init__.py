"""Buildings and standard tests for the crowd model."""
