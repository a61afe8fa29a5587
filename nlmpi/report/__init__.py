"""What users read and look at: progress, tables and pictures."""
