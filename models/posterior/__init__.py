"""From draws to a result."""
