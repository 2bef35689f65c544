"""The validated data, what is missing from them, and how they were sampled."""
