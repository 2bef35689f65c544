"""Measurements that take too long for the tests: speed, and simulation studies."""
