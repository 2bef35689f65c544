"""Simulation studies: a design, some methods, and many replicates."""
