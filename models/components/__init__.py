"""The factors of a joint likelihood, and their parameters."""
