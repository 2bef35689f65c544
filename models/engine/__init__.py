"""The compiled log density, which takes any model as arrays."""
