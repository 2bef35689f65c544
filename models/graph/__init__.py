"""A joint model as a PyMC model."""
