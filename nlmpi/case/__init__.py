"""Case files: from text to frozen, validated objects."""
