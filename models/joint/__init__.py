"""A joint model, put together from a plan."""
