"""The papers' simulation studies again, with the posteriors added: ``python -m benchmarks.reproduce``."""
