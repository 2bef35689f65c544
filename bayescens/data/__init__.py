"""Data sets shipped with the package; README.md beside them gives their sources."""
